"""The record of a run: enough to know it again, and nothing secret."""

import hashlib
import logging
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np

from scdask._storage import redacted
from scdask._version import __version__
from scdask.analysis.pooled_effects import Pools
from scdask.api.request import Request, several
from scdask.engine.plan import Plan
from scdask.io.ids import as_text
from scdask.results.run import Manifest

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "xarray", "zarr", "dask", "sklearn")


def manifest(request: Request, plan: Plan, pools: Pools | None, *, stored: bool) -> Manifest:
    """Only a run that is stored pays for fingerprints."""
    is_path = isinstance(request.source, str | os.PathLike)
    loaded = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
    return Manifest(
        request=_settings(request, plan),
        fingerprint=_fingerprints(plan, pools) if stored else {},
        source=redacted(os.fspath(request.source)) if is_path else type(request.source).__name__,
        seed=plan.analysis.seed,
        versions={"scdask": __version__, "python": platform.python_version()}
        | {name: getattr(module, "__version__", "") for name, module in loaded.items()},
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        features=sorted(plan.analysis.features),
        n_studies=len(plan.schedule.studies),
    )


def _settings(request: Request, plan: Plan) -> dict[str, Any]:
    """Spelt one way, so that the command and Python can finish each other's runs."""
    rules, analysis, calendar = plan.rules, plan.analysis, plan.panel.calendar
    named, first = bool(several(request.treated)), plan.schedule.studies
    treated = [plan.panel.units[row] for row in np.unique(first.unit)] if named else None
    return {
        **{name: getattr(request, name) for name in ("unit", "time", "outcome", "product")},
        "only": sorted(map(as_text, several(request.only))),
        "treated": treated,
        "start": calendar.text(int(first.start[0])) if named else None,
        "end": calendar.text(int(first.end[0])) if named else None,
        "treatment": request.treatment,
        "episodes": request.episodes is not None,
        "fit_start": calendar.text(rules.fit_start),
        "fit_end": None if rules.fit_end is None else calendar.text(rules.fit_end),
        "skip_earlier": rules.skip_earlier,
        **{name: sorted(map(as_text, several(getattr(request, name)))) for name in _ID_LISTS},
        "groups": rules.groups is not None,
        "missing": rules.missing,
        "max_donors": analysis.max_donors,
        "max_placebos": rules.max_placebos,
        "method": list(analysis.methods),
        "transform": analysis.transform,
        "alternative": analysis.test.alternative,
        "level": analysis.test.level,
        "seed": analysis.seed,
        "max_rmspe_ratio": analysis.max_rmspe_ratio,
        "check": list(analysis.checks),
        "conformal": analysis.conformal,
        "pool": request.pool,
    }


_ID_LISTS = ("donor", "exclude")


def _fingerprints(plan: Plan, pools: Pools | None) -> dict[str, str]:
    found = {"data": plan.panel.fingerprint(), "studies": plan.schedule.fingerprint()}
    if plan.rules.groups is not None:
        found["groups"] = _digest(plan.rules.groups.tolist())
    if pools is not None:
        found["pools"] = _digest([list(pools.names), pools.of_study.tolist()])
    for label, method in plan.analysis.methods.items():
        if (places := getattr(method, "places", None)) is not None:
            found[f"places of {label}"] = _digest(
                [np.asarray(value).tolist() for value in vars(places).values()]
            )
    return found


def _digest(plain: object) -> str:
    return hashlib.sha256(repr(plain).encode()).hexdigest()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The warnings that scdask logs within the block, which a run keeps with its results."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(record.getMessage())
        return True

    log = logging.getLogger("scdask")
    log.addFilter(keep)
    try:
        yield found
    finally:
        log.removeFilter(keep)
