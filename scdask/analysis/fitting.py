"""Fit a block of a cohort's targets, and keep only what the tables need."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scdask._arrays import Floats, Ints
from scdask._notes import Note
from scdask.analysis.estimator import Estimator
from scdask.design.cohort import Cohort
from scdask.inference import conformal
from scdask.inference.placebo_test import Gaps, Verdict
from scdask.inference.posterior import PosteriorSummary, summarise_posterior
from scdask.inference.scale import (
    MANY_OVERFITTED,
    honest_scale,
    root_mean_square,
    smallest_scale,
    suspiciously_close,
)
from scdask.methods.base import Fits

_NEAR_PERFECT = Note(
    "near_perfect_fit", "the pre-period fit is near-perfect, so a held-out error is its scale"
)
_ALL_HELD_OUT = Note(
    "held_out_scale", "many fits are near-perfect, so held-out errors are the scale of all"
)
_EXACT = Note("exact_fit", "the fit is perfect even on held-out periods, so its scale is nominal")
MOST_LEFT_OUT = 50  # dense methods weigh every donor; only the heaviest can matter alone
_WEIGHTS_AT_ONCE = 2**23  # cells of the dense (targets, donors) weights in one call


@dataclass(frozen=True)
class LeftOut:
    """A treated unit's fits without each of its heaviest donors."""

    donors: Ints
    statistics: Gaps
    failures: dict[int, str]


@dataclass(frozen=True)
class Detail:
    """What is kept of a treated unit's fit beyond its gaps."""

    counterfactual: Floats
    weights: Floats
    intercept: float
    posterior: PosteriorSummary | None = None
    inclusion: Floats | None = None
    traces: dict[str, Floats] = field(default_factory=dict)
    conformal: Verdict | None = None
    left_out: LeftOut | None = None


@dataclass(frozen=True)
class Fitted:
    """The n targets that could be fitted. Mappings are keyed by the cohort's rows."""

    rows: Ints
    """(n,) ascending."""
    gaps: Floats
    """(n, periods)"""
    statistics: Gaps
    failures: dict[int, str] = field(default_factory=dict)
    notes: dict[int, list[Note]] = field(default_factory=dict)
    details: dict[int, Detail] = field(default_factory=dict)
    overfitted: frozenset[int] = frozenset()
    """The rows whose fit is so close that a held-out error is their scale."""

    def notes_on(self, row: int) -> list[Note]:
        own = self.notes.get(row, [])
        return [*own, _NEAR_PERFECT] if row in self.overfitted else own

    @classmethod
    def merged(cls, blocks: Sequence["Fitted"]) -> "Fitted":
        if len(blocks) == 1:
            return blocks[0]
        rows = np.concatenate([block.rows for block in blocks])
        order = np.argsort(rows)
        columns = zip(*(vars(block.statistics).values() for block in blocks), strict=True)
        return cls(
            rows[order],
            np.concatenate([block.gaps for block in blocks])[order],
            Gaps(*map(np.concatenate, columns))[order],
            {row: why for block in blocks for row, why in block.failures.items()},
            {row: notes for block in blocks for row, notes in block.notes.items()},
            {row: detail for block in blocks for row, detail in block.details.items()},
            frozenset().union(*(block.overfitted for block in blocks)),
        )


def fit_block(estimator: Estimator, cohort: Cohort, rows: Ints, *, detailed: bool) -> Fitted:
    """Fit the ascending `rows`. Checks on other windows need no details."""
    refused: dict[int, str] = {}
    if reason := estimator.refusal(cohort):
        refused, rows = dict.fromkeys(rows.tolist(), reason), rows[:0]
    elif cohort.n_donors and (reason := estimator.refusal(cohort, placebo=True)):
        placebo = rows < cohort.n_donors
        reason = reason if cohort.n_donors > 1 else "the only donor has none of its own"
        refused, rows = dict.fromkeys(rows[placebo].tolist(), reason), rows[~placebo]
    if not len(rows):
        nothing = np.zeros((0, len(cohort.times)))
        return Fitted(rows, nothing, _statistics(cohort, nothing), refused)

    blocks = _small_blocks(cohort, rows)
    fitted = Fitted.merged([_fit(estimator, cohort, block, detailed) for block in blocks])
    return replace(fitted, failures=fitted.failures | refused)


def _fit(estimator: Estimator, cohort: Cohort, rows: Ints, detailed: bool) -> Fitted:
    fits = estimator.fit(cohort, rows)
    failures = {int(rows[at]): reason for at, reason in fits.failures.items()}
    notes = {int(rows[at]): [note] for at, note in fits.notes.items()}
    details = {
        int(rows[at]): _detail(estimator, cohort, int(rows[at]), fits, at)
        for at in np.flatnonzero(rows >= cohort.n_donors).tolist()
        if detailed and at not in fits.failures
    }
    counterfactual, weights = fits.counterfactual, fits.weights
    if failures:
        good = np.delete(np.arange(len(rows)), list(fits.failures))
        rows, counterfactual, weights = rows[good], counterfactual[good], weights[good]

    gaps = cohort.values[rows]
    extent = np.ptp(gaps[:, : cohort.n_fitted], axis=1)
    gaps -= counterfactual
    statistics = _statistics(cohort, gaps)

    scale, overfitted = statistics.pre_rmspe.copy(), set()
    suspects = suspiciously_close(cohort.values[:, : cohort.n_fitted], rows, extent, scale, weights)
    if len(suspects):
        held_out = estimator.held_out_error(cohort, rows[suspects])
        floor = smallest_scale(extent[suspects], np.abs(cohort.values[rows[suspects], 0]))
        scale[suspects] = honest_scale(scale[suspects], held_out, floor)
        for at, least in zip(suspects, floor, strict=True):
            if scale[at] > max(statistics.pre_rmspe[at], least):
                overfitted.add(int(rows[at]))
            elif scale[at] > statistics.pre_rmspe[at]:
                notes.setdefault(int(rows[at]), []).append(_EXACT)
    statistics = replace(statistics, scale=scale)
    return Fitted(rows, gaps, statistics, failures, notes, details, frozenset(overfitted))


def on_one_scale(estimator: Estimator, cohort: Cohort, fitted: Fitted) -> Fitted:
    """Given all of a cohort's fits, put them all on held-out errors if many are near-perfect.

    The others are then overfitted too, and ranking the two kinds together would waste the test.
    """
    scale = fitted.statistics.scale.copy()
    in_sample = scale == fitted.statistics.pre_rmspe
    if len(fitted.overfitted) < MANY_OVERFITTED * len(fitted.rows) or not in_sample.any():
        return fitted
    for block in _small_blocks(cohort, fitted.rows[in_sample]):
        at = np.searchsorted(fitted.rows, block)
        scale[at] = np.maximum(scale[at], estimator.held_out_error(cohort, block))
    notes = dict(fitted.notes)
    for row in fitted.rows[fitted.rows >= cohort.n_donors].tolist():
        notes[row] = [*notes.get(row, []), _ALL_HELD_OUT]
    statistics = replace(fitted.statistics, scale=scale)
    return replace(fitted, statistics=statistics, notes=notes, overfitted=frozenset())


def _small_blocks(cohort: Cohort, rows: Ints) -> list[Ints]:
    return np.array_split(rows, min(len(rows), 1 + len(rows) * cohort.n_donors // _WEIGHTS_AT_ONCE))


def _statistics(cohort: Cohort, gaps: Floats) -> Gaps:
    scored, pre_rmspe = gaps[:, cohort.scored], root_mean_square(gaps[:, : cohort.n_fitted])
    return Gaps(scored.mean(axis=1), pre_rmspe, root_mean_square(scored), pre_rmspe)


def _detail(estimator: Estimator, cohort: Cohort, row: int, fits: Fits, at: int) -> Detail:
    analysis, observed = estimator.analysis, cohort.values[row]
    detail = Detail(
        fits.counterfactual[at].copy(), fits.weights[at].copy(), float(fits.intercept[at])
    )
    if (posterior := fits.posteriors.get(at)) is not None:
        summary = summarise_posterior(
            posterior.paths,
            posterior.traces,
            observed,
            cohort.scored,
            level=analysis.test.level,
            alternative=analysis.test.alternative,
        )
        traces = dict(posterior.traces)
        detail = replace(detail, posterior=summary, inclusion=posterior.inclusion, traces=traces)
    if analysis.conformal is not None:
        gaps = observed - detail.counterfactual
        detail = replace(detail, conformal=_conformal(estimator, cohort, row, gaps))
    if "donors" in analysis.checks:
        detail = replace(detail, left_out=_leave_out(estimator, cohort, row, detail.weights))
    return detail


def _leave_out(estimator: Estimator, cohort: Cohort, row: int, weights: Floats) -> LeftOut:
    heaviest = np.argsort(-np.abs(weights), kind="stable")[:MOST_LEFT_OUT]
    donors = heaviest[weights[heaviest] != 0]
    fits = estimator.fit_without(cohort, row, donors)
    statistics = _statistics(cohort, cohort.values[row] - fits.counterfactual)
    return LeftOut(donors, statistics, dict(fits.failures))


def _conformal(estimator: Estimator, cohort: Cohort, row: int, gaps: Floats) -> Verdict:
    analysis = estimator.analysis
    assert analysis.conformal is not None
    periods = np.concatenate([np.arange(cohort.n_fitted), np.flatnonzero(cohort.scored)])
    whole, treated = cohort.take(periods, periods[:0]), cohort.scored[periods]
    study = cohort.studies[row - cohort.n_donors]

    def residuals(effects: Floats) -> Floats:
        # Each supposed effect is one more treated row, so that all share one Gram matrix.
        untreated = whole.values[row] - np.outer(effects, treated)
        fittable = np.maximum(untreated, 0) if analysis.transform == "log1p" else untreated
        supposed = whole.supposing(study, fittable)
        fits = estimator.fit(supposed, supposed.treated)
        found = untreated - fits.counterfactual
        found[list(fits.failures)] = np.nan
        return found

    windows = conformal.windows(len(periods), int(treated.sum()), analysis.conformal, analysis.seed)
    before = slice(cohort.n_fitted)
    spread = max(
        gaps[before].std(), gaps[cohort.scored].std(), cohort.values[row, before].std() / 20
    )
    return conformal.infer(residuals, windows, gaps[cohort.scored].mean(), spread, analysis.test)
