"""Labels from users' columns: the pool of each study, and the spillover group of each unit."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdask._arrays import Ints
from scdask._errors import InputError
from scdask._storage import Folder, absolute
from scdask.analysis.pooled_effects import Pools
from scdask.api.request import Request
from scdask.design.schedule import Schedule
from scdask.io.ids import IdIndex, as_text, id_order, tidy
from scdask.io.tables import read_table
from scdask.io.tables.table import Table
from scdask.panel.model import Panel
from scdask.panel.sources import is_zarr


def episode_columns(request: Request) -> list[str]:
    """The column of the episodes to keep for --pool, if they have it."""
    if request.pool is None or request.pool in _built_in(request):
        return []
    table = read_table(request.episodes, wanted=["start", "end", request.pool])
    return [request.pool] if table.has(request.pool) else []


def _built_in(request: Request) -> dict[str | None, str]:
    own = {request.unit: "unit", request.product: "product", "store": "unit"}
    return own | {name: name for name in ("all", "product", "unit", "start", "end")}


def study_pools(
    request: Request, panel: Panel, schedule: Schedule, episodes: pd.DataFrame | None
) -> Pools | None:
    if request.pool is None:
        return None
    studies, key = schedule.studies, _built_in(request).get(request.pool)
    if key == "all":
        return Pools(["all"], np.zeros(len(studies), np.int64))
    if key is not None:
        ids = {"product": panel.products, "unit": panel.units}.get(key)
        used, codes = np.unique(getattr(studies, key), return_inverse=True)
        return Pools([ids[at] if ids else panel.calendar.text(at) for at in used.tolist()], codes)
    if episodes is not None and request.pool in episodes:
        labels = episodes[request.pool].to_numpy(object)[schedule.origin]
    else:
        cells = pd.DataFrame(
            {
                "unit": np.asarray(panel.units, object)[studies.unit],
                "product": np.asarray(panel.products, object)[studies.product],
            }
        )
        labels = _look_up(cells, _source_labels(request, request.pool, "--pool"), request.pool)
    codes, names = pd.factorize(labels)
    order = id_order(list(names))
    return Pools([names[at] for at in order], np.argsort(order)[codes])


def spillover_groups(request: Request, panel: Panel) -> Ints | None:
    """(units,) group numbers. A unit without a group is alone in one of its own."""
    groups = request.groups
    if groups is None:
        return None
    if isinstance(groups, str) and not Folder(absolute(groups)).exists():
        known = _source_labels(request, groups, "--groups (no file has that name)")
        known = known.drop(columns="product", errors="ignore").drop_duplicates()
    else:
        known, index = _group_table(groups, request.unit), IdIndex(panel.units, "unit")
        # A chain's list of stores may well name some that the data lack, but not only such.
        rows = [index.get(name) for name in known["unit"]]
        if all(row is None for row in rows):
            index.find(known["unit"].iloc[0] if len(known) else "", "--groups")
        known["unit"] = [None if row is None else panel.units[row] for row in rows]
        known = known.dropna().drop_duplicates()
    labels = _look_up(pd.DataFrame({"unit": list(panel.units)}), known, "--groups")
    codes = pd.factorize(labels)[0]
    return np.where(labels == "", len(codes) + np.arange(len(codes)), codes)


def _group_table(groups: Any, unit: str) -> pd.DataFrame:
    if isinstance(groups, Mapping | pd.Series):
        pairs = [(as_text(name), _label(label)) for name, label in groups.items()]
        return pd.DataFrame(pairs, columns=["unit", "label"])
    table = read_table(groups)
    ids = next(filter(table.has, (unit, "store", "unit")), table.names[0])
    others = [name for at, name in enumerate(table.names) if at != table.find(ids)]
    label = others[0] if len(others) == 1 else "group"
    return _text_columns(table, {"unit": ids, "label": label}, "--groups")


def _source_labels(request: Request, column: str, flag: str) -> pd.DataFrame:
    """The distinct ``label`` values of a column of the source, by ``unit`` or ``product``."""
    source, product = request.source, request.product or "product"
    if isinstance(source, str | os.PathLike) and is_zarr(absolute(source)):
        import xarray as xr

        source = xr.open_dataset(absolute(source), engine="zarr", consolidated=False)
    if hasattr(source, "coords"):
        return _array_labels(source, column, {request.unit: "unit", product: "product"}, flag)
    if request.reading.wide:
        raise InputError(f"{flag}: a wide table has no column of labels. Use a long one.")
    wanted = {"unit": request.unit, "product": product, "label": column}
    table = read_table(source, replace(request.reading, wide=None), wanted=list(wanted.values()))
    if not table.has(product):
        del wanted["product"]
    found = _text_columns(table, wanted, flag)
    return found[found["label"] != ""]


def _array_labels(source: Any, name: str, roles: dict[str, str], flag: str) -> pd.DataFrame:
    known = getattr(source, "variables", source.coords)
    if name not in known or not set() < set(source[name].dims) <= set(roles):
        raise InputError(
            f"{flag}: the data have no variable {name!r} over {' or '.join(roles)}. Add it, or "
            "give the labels in a file."
        )
    labels = source[name].to_series().rename("label").reset_index().rename(columns=roles)
    return labels.map(_label)


def _text_columns(table: Table, names: Mapping[str, str], flag: str) -> pd.DataFrame:
    columns = {role: table.ids(name, flag) for role, name in names.items()}
    codes = pd.DataFrame({role: ids.codes for role, ids in columns.items()}).drop_duplicates()
    texts = {role: np.array([*ids.names, ""], object)[codes[role]] for role, ids in columns.items()}
    return pd.DataFrame(texts)


def _label(value: object) -> str:
    return "" if pd.isna(value) else tidy(as_text(value))


def _look_up(cells: pd.DataFrame, known: pd.DataFrame, name: str) -> np.ndarray:
    """The label of each cell, or "" if it has none."""
    keys = [key for key in known if key != "label"]
    relevant = known.merge(cells[keys].drop_duplicates())
    if (twice := relevant.duplicated(keys, keep=False)).any():
        first = relevant[twice].sort_values(keys).iloc[:2]
        raise InputError(
            f"{name} must have one value for each unit, but {first[keys[0]].iloc[0]} has "
            f"{' and '.join(map(repr, first['label']))}. Use labels that do not change with time."
        )
    return np.asarray(cells.merge(relevant, how="left")["label"].fillna(""), object)
