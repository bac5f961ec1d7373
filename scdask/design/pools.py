"""Pools: the sets of studies whose mean effect is tested."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scdask._arrays import Ints
from scdask.design.schedule import Schedule
from scdask.io.ids import id_order
from scdask.panel.labels import look_up
from scdask.panel.model import Panel, Roles


@dataclass(frozen=True)
class Pools:
    names: Sequence[str]
    of_study: Ints
    """(studies,) positions in `names`."""


def study_key(pool: str, roles: Roles) -> str | None:
    """The key of a study that ``--pool`` names, or None if it names a column of labels."""
    if pool in ("all", "product", "unit", "start", "end"):
        return pool
    return {roles.unit: "unit", roles.product: "product", "store": "unit"}.get(pool)


def study_pools(
    pool: str, roles: Roles, panel: Panel, schedule: Schedule, episodes: pd.DataFrame | None
) -> Pools:
    studies, key = schedule.studies, study_key(pool, roles)
    if key == "all":
        return Pools(["all"], np.zeros(len(studies), np.int64))
    if key is not None:
        ids = {"product": panel.products, "unit": panel.units}.get(key)
        used, codes = np.unique(getattr(studies, key), return_inverse=True)
        return Pools([ids[at] if ids else panel.calendar.text(at) for at in used.tolist()], codes)
    if episodes is not None and pool in episodes:
        labels = episodes[pool].to_numpy(object)[schedule.origin]
    else:
        cells = {
            "unit": np.asarray(panel.units, object)[studies.unit],
            "product": np.asarray(panel.products, object)[studies.product],
        }
        labels = look_up(pd.DataFrame(cells), panel.labels(pool, "--pool"), pool)
    codes, names = pd.factorize(labels)
    order = id_order(list(names))
    return Pools([names[at] for at in order], np.argsort(order)[codes])
