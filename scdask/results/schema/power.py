"""The tables of `scdask.power`."""

from dataclasses import replace

from scdask.results.schema import columns as c
from scdask.results.schema.columns import Column, Schema, TableSchema, count, interval, link, number

KEYS = ["product", "unit", "length", "method"]
RANKED_WITHIN = ["product", "length", "method"]

_LENGTH = count("length", "The periods that the test would last.")
_KEYS = (c.PRODUCT, replace(c.UNIT, meaning="The candidate's id."), _LENGTH, c.METHOD)
_LINKS = (
    link("window", "The window's number."),
    link("cohort", "The cohort's number within the window."),
    link("row", "The candidate's position in the panel."),
)
_WARNINGS = replace(c.WARNINGS, type="repeated text")

_SUMMARY = (
    *(*_KEYS, c.STATUS, _WARNINGS),
    Column("rank", "count or empty", "Among the candidates of one product, length and method."),
    number(
        "detectable_lift",
        "The smallest lift that is found with the target power; infinite if none is.",
    ),
    *interval("", "its interval, from the differences between windows; empty with one window"),
    number("detectable_effect", "The same lift per period, in the outcome's units."),
    number("baseline", "The unit's mean outcome in the windows."),
    count("n_windows", "The windows behind the row."),
    Column("false_alarms", "count or empty", "Those in which its test rejected."),
    c.FLAGS,
)
POINTS = (
    number("lift", "As a share of the outcome."),
    number("power", "The chance that the test finds it."),
    number("power_se", "Its standard error."),
    number("detected", "The share of the unit's own windows in which it is found once planted."),
)
_WINDOWS = (
    *(*_LINKS, *_KEYS, c.START, c.END, c.STATUS, _WARNINGS, c.N_PRE, c.N_POST, c.N_PLACEBOS),
    *(c.OBSERVED, c.EFFECT, c.P_VALUE, *c.EFFECT_INTERVAL, c.PRE_RMSPE, c.POST_RMSPE, c.SCALE),
    c.FLAGS,
)
_NULLS = (
    *(c.PRODUCT, _LENGTH, c.METHOD),
    Column("rows", "counts", "The candidates' positions in the panel."),
    Column("signal", "numbers", "Each one's counterfactual over its scale."),
    Column("statistics", "numbers", "Of the untreated units."),
)

SCHEMA = Schema(
    counts="window",
    main="summary",
    tables={
        "summary": TableSchema("candidate, best first", _SUMMARY, in_parts=False),
        "curves": TableSchema("candidate and lift", (*_KEYS, *POINTS), in_parts=False),
        "windows": TableSchema("candidate and past window, with nothing planted", _WINDOWS),
        "nulls": TableSchema("set of candidates with the same rivals", _NULLS, internal=True),
        "notes": TableSchema(
            "note; with no method, it concerns the whole cohort",
            (*_LINKS, c.METHOD, *c.NOTE),
            internal=True,
        ),
        "summary_notes": TableSchema(
            "note on a candidate", (*_KEYS, *c.NOTE), in_parts=False, internal=True
        ),
    },
    features={},
)
