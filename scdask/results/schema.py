"""Every result table, declared once. docs/reference.md says what the columns mean."""

from collections.abc import Collection
from functools import cache
from typing import Literal

import pyarrow as pa

Feature = Literal["episodes", "posterior", "conformal", "cutoff", "checks", "pooled"]

OK = "ok"
"""The status of a row that has an estimate."""

STUDY_KEYS = ["product", "unit", "start", "end"]
KEYS = [*STUDY_KEYS, "method"]
LINKS = ["study", "cohort"]
"""Numbers that join the stored tables. A cohort has the number of its first study."""

_TEXT = {"product", "unit", "method", "status", "warnings", "donor", "placebo", "pool"}
_TEXT |= {"check", "left_out", "parameter"}
PERIODS = {"start", "end", "time", "check_start", "check_end"}
_WHOLE = {*LINKS, "draw", "since_start"}
_PATHS = {"gaps": pa.list_(pa.float32()), "window_gaps": pa.list_(pa.float64())}  # gaps: for plots

_OF_STUDY = " ".join(["study", *KEYS])

# Table, then the feature that adds the columns (None: always), then the columns.
_TABLES: dict[str, dict[Feature | None, str]] = {
    "series": {
        None: f"{_OF_STUDY} time observed counterfactual gap gap_lower gap_upper",
        "posterior": "counterfactual_lower counterfactual_upper cumulative_lower cumulative_upper",
    },
    "weights": {None: f"{_OF_STUDY} donor weight"},
    "placebos": {
        None: "cohort product start end method placebo effect cumulative pre_rmspe post_rmspe "
        "status scale",
        "pooled": "window_gaps",
    },
    "placebo_paths": {None: "cohort method placebo gaps"},
    "inclusion": {"posterior": f"{_OF_STUDY} donor probability"},
    "traces": {"posterior": f"{_OF_STUDY} parameter draw value"},
    "checks": {
        "checks": f"{_OF_STUDY} check check_start check_end left_out status "
        "effect p_value pre_rmspe post_rmspe"
    },
    "summary": {
        None: "study cohort product unit start end method status warnings n_pre n_post n_donors "
        "n_placebos observed counterfactual effect cumulative cumulative_se relative p_value "
        "lower upper n_larger p_ratio q_value pre_rmspe intercept scale",
        "episodes": "discount",
        "cutoff": "n_placebos_uncut",
        "conformal": "p_conformal conformal_lower conformal_upper",
        "posterior": "credible_lower credible_upper cumulative_credible_lower "
        "cumulative_credible_upper tail_area r_hat ess",
    },
    "pooled": {
        "pooled": "pool method status warnings n_studies n_units n_groups observed counterfactual "
        "effect effect_se relative p_value lower upper"
    },
    "pooled_series": {"pooled": "pool method since_start n_studies effect p_value lower upper"},
}

RUN_TABLES = ("pooled", "pooled_series")
"""Made once from a whole run. The other tables are made in parts."""


def columns(table: str, features: Collection[Feature]) -> list[str]:
    groups = _TABLES[table]
    return " ".join(groups[key] for key in groups if key is None or key in features).split()


def part_tables(features: Collection[Feature]) -> list[str]:
    """The tables of one part, with the summary last."""
    return [name for name in _TABLES if name not in RUN_TABLES and columns(name, features)]


@cache
def schema(table: str, features: frozenset[Feature], period: pa.DataType) -> pa.Schema:
    def kind(column: str) -> pa.DataType:
        if column in _TEXT:
            return pa.string()
        if column in PERIODS:
            return period
        if column in _WHOLE or column.startswith("n_"):
            return pa.int64()
        return _PATHS.get(column, pa.float64())

    return pa.schema([(column, kind(column)) for column in columns(table, features)])
