"""A result in sentences for someone who has not met synthetic controls."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from scdask._errors import counted
from scdask.results.plots.study import OK, Fit, Studies, Study
from scdask.results.terminal import chance, number, percent


@dataclass(frozen=True)
class Summary:
    title: str
    finding: str
    evidence: str
    caveats: list[str]


def of_study(study: Study) -> Summary:
    """What the first method with an estimate found. The other methods are among the caveats."""
    product = f"product {study.product}" if study.product else ""
    title = ", ".join(filter(None, [_unit(study), product, study.span]))
    title, caveats = (
        title[:1].upper() + title[1:] if study.unit.isdecimal() else title,
        _caveats(study),
    )
    if not study.fits:
        return Summary(title, "There is no estimate for this study.", "", list(caveats))
    fit = study.fits[0]
    evidence = " ".join([*_interval(fit), *_rank(fit), *_multiplicity(fit)])
    return Summary(title, _finding(fit), evidence, list(caveats))


def _unit(study: Study) -> str:
    """A bare number needs its column's name: ``store 12``."""
    return f"{study.request['unit']} {study.unit}" if study.unit.isdecimal() else study.unit


def _finding(fit: Fit) -> str:
    study, row = fit.study, fit.row
    when = f"In {study.span}" if study.start == study.end else f"From {study.span}"
    what = f"{study.outcome} of product {study.product}" if study.product else study.outcome
    is_long = row["n_post"] > 1
    share = "" if pd.isna(row["relative"]) else f" ({percent(abs(row['relative']))[1:]})"
    side = "lower" if row["effect"] < 0 else "higher"
    total = f", or {_signed(row['cumulative'])} over the {row['n_post']:,} periods" * is_long
    return (
        f"{when}, {what} in {_unit(study)} was an estimated {number(abs(row['effect']))}{share} "
        f"{side}{' per period' * is_long} than it would have been without the treatment{total}."
    )


def _signed(value: float) -> str:
    return f"\N{MINUS SIGN}{number(-value)}" if value < 0 else f"+{number(value)}"


def _span(lower: float, upper: float) -> str:
    if math.isinf(lower) and math.isinf(upper):
        return "is unbounded"
    if math.isinf(upper):
        return f"is {_signed(lower)} or more"
    if math.isinf(lower):
        return f"is {_signed(upper)} or less"
    return f"runs from {_signed(lower)} to {_signed(upper)}"


def _interval(fit: Fit) -> Iterator[str]:
    """The placebo interval, and where that says nothing, any other that the run has."""
    row, level = fit.row, fit.study.level
    effect = "the effect per period" if row["n_post"] > 1 else "the effect"
    if fit.is_tested:
        yield f"The {level} interval for {effect} {_span(row['lower'], row['upper'])}."
    if not (math.isfinite(row["lower"]) or math.isfinite(row["upper"])):
        for kind in ("credible", "conformal"):
            if pd.notna(lower := row.get(f"{kind}_lower")):
                span = _span(lower, row[f"{kind}_upper"])
                yield f"The {level} {kind} interval for {effect} {span}."


def _rank(fit: Fit) -> Iterator[str]:
    if not fit.is_tested:
        yield "There is no untreated unit to repeat the analysis on, so it has no placebo test."
        return
    study, count, p_value = fit.study, fit.row["n_placebos"], fit.row["p_value"]
    if study.rejects(p_value):
        verdict = "Chance alone is an unlikely explanation"
    elif study.rejects(1 / (count + 1)):
        verdict = "That is not enough to rule out chance"
    else:
        verdict = "So few placebos cannot rule out chance"
    direction = {"two-sided": "an effect", "greater": "a rise", "less": "a fall"}
    yield (
        f"The same analysis of {counted(count, 'untreated unit')} (placebos) shows "
        f"{direction[study.request['alternative']]} as strong in {fit.rank - 1 or 'none'} of them, "
        f"so this one ranks {fit.rank:,} of {count + 1:,} (p = {chance(p_value)}). "
        f"{verdict} at the {study.level} level."
    )


def _multiplicity(fit: Fit) -> Iterator[str]:
    study, q_value = fit.study, fit.row["q_value"]
    if study.manifest.n_studies > 1 and study.rejects(fit.row["p_value"]):
        others = f"the {study.manifest.n_studies:,} studies of the run"
        if pd.isna(q_value):
            yield f"This does not yet allow for testing {others} at once."
        else:
            holds = "still holds" if study.rejects(q_value) else "no longer holds"
            yield f"That {holds} after allowing for {others} (q = {chance(q_value)})."


def _caveats(study: Study) -> Iterator[str]:
    if len(study.fits) > 1:
        yield _agreement(study)
    methods: dict[str, list[str]] = {}
    for row in study.summary.itertuples():
        failure = [] if row.status == OK else [f"no estimate: {row.status}"]
        for remark in filter(None, [*failure, *row.warnings.split("; ")]):
            methods.setdefault(remark, []).append(row.method)
    for remark, concerned in methods.items():
        whose = "" if len(concerned) == len(study.summary) else f"with {', '.join(concerned)}, "
        yield _sentence(whose + remark)


def _agreement(study: Study) -> str:
    rows = study.fitted
    low, high = rows["effect"].min(), rows["effect"].max()
    signs = "disagree on the direction" if low < 0 < high else "agree on the direction"
    return (
        f"These figures are by the method {study.fits[0].method}. The {len(rows)} methods {signs}, "
        f"with effects from {_signed(low)} to {_signed(high)}; "
        f"{_how_many(study.rejects(rows['p_value']).sum(), 'rule')} out chance."
    )


def _how_many(count: int, verb: str) -> str:
    return f"{count:,} {verb}" if count > 1 else f"{count or 'none'} {verb}s"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def of_sweep(studies: Studies) -> Summary:
    """What the first method with an estimate found over all studies."""
    summary, n_products = studies.summary, studies.summary["product"].nunique()
    title = counted(studies.count, "study") + f" of {n_products:,} products" * (n_products > 1)
    if studies.fitted.empty:
        return Summary(title, "None of these studies has an estimate.", "", [])
    method = min(studies.fitted["method"].unique(), key=studies.position)
    rows = studies.fitted[studies.fitted["method"] == method]
    lifts = rows["relative"].dropna()
    median = f" and the median lift is {percent(lifts.median())}" if len(lifts) else ""
    finding = (
        f"The estimated effect on {studies.outcome} is positive in {(rows['effect'] > 0).sum():,} "
        f"of {counted(len(rows), 'study')}{median.replace('-', chr(0x2212))}."
    )
    caveats = []
    if summary["method"].nunique() > 1:
        caveats.append(f"These figures are by the method {method}. The table has the others.")
    if n_failed := studies.count - len(rows):
        caveats.append(f"They leave out {counted(n_failed, 'study')} with no estimate.")
    if n_warned := int((rows["warnings"] != "").sum()):
        caveats.append(f"{_how_many(n_warned, 'come')} with warnings, of data or of fit.")
    return Summary(title, finding, _discoveries(studies, rows), caveats)


def _discoveries(studies: Studies, rows: pd.DataFrame) -> str:
    tested = rows[rows["n_placebos"] > 0]
    if tested.empty:
        return "No study has placebos, so none is tested."
    # With n placebos, only whole ranks out of n + 1 reject.
    ranks = tested["n_placebos"] + 1
    expected = ((studies.alpha * ranks + 1e-9) // 1 / ranks).sum()
    text = (
        f"Of these studies, {_how_many(studies.rejects(tested['p_value']).sum(), 'stand')} out "
        f"from their placebos (p ≤ {studies.alpha:.3g}), where chance alone would give about "
        f"{expected:,.{int(expected < 10)}f}."
    )
    if tested["q_value"].isna().all():
        return f"{text} Discoveries are counted when the run ends."
    remaining = _how_many(studies.rejects(tested["q_value"]).sum(), "remain")
    return f"{text} After allowing for their number, {remaining} (q ≤ {studies.alpha:.3g})."


def of_run(studies: Studies) -> list[str]:
    """Caveats of the whole run, whichever studies are shown."""
    manifest = studies.manifest
    if manifest.complete:
        return list(manifest.warnings)
    n_finished = sum(map(len, studies.result._run.parts()))
    unfinished = (
        f"The run is unfinished: it holds {n_finished:,} of {counted(manifest.n_studies, 'study')}"
        ", and no q-values or pooled effects. Repeat its command to finish it."
    )
    return [unfinished, *manifest.warnings]
