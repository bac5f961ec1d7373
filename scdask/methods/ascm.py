"""The ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein 2021)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods._shared.linear import level_intercept, linear_fits, without_level
from scdask.methods._solvers.held_out import HELD_CELLS, Refits, held_out_refits
from scdask.methods._solvers.leave_out import Poles, dominates, outside
from scdask.methods._solvers.simplex import simplex_cost, simplex_weights
from scdask.methods._solvers.spectrum import Spectrum
from scdask.methods.base import Cost, Fits, Method, Sample
from scdask.methods.options import require

_GRID = np.geomspace(1, 1e-8, 21)  # times the pool's largest eigenvalue


@dataclass(frozen=True, kw_only=True)
class ASCM(Method):
    """`ADH`, with the imbalance that it leaves corrected by a ridge regression.

    The weights sum to one and may be negative.

    Parameters
    ----------
    penalty : float or "cv", default "cv"
        The paper's ridge parameter, in squared units of the outcome. Cross-validation takes the
        largest one whose error is within a standard error of the least.
    holdouts : int or "all", default 100
        How many evenly spaced periods cross-validation leaves out, one at a time.
    intercept : bool, default False
        Take each unit's mean out first.
    """

    name: ClassVar[str] = "ascm"

    penalty: float | Literal["cv"] = "cv"
    holdouts: int | Literal["all"] = 100
    intercept: bool = False

    def check_options(self) -> None:
        require(self.penalty == "cv" or self.penalty > 0, self, "penalty", "positive, or cv")
        valid = self.holdouts == "all" or self.holdouts >= 2
        require(valid, self, "holdouts", "at least 2, or all")

    @property
    def min_history(self) -> int:
        return 3 if self.penalty == "cv" else 2

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        plain, cells = simplex_cost(n_donors, n_fitted), n_donors * n_fitted
        refits = len(self._held_out(n_fitted)) if self.penalty == "cv" else 0
        setup = plain.setup_seconds + 1e-3 + 6e-10 * cells * min(n_donors, n_fitted)
        each = 2e-4 + plain.fit_seconds + 2e-9 * cells + refits * (1e-5 + 3e-8 * n_donors)
        held = min(HELD_CELLS, refits * n_donors**2)
        return Cost(setup, each, plain.shared_bytes + 64 * cells + 8 * held)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        rows = without_level(sample.history) if self.intercept else sample.history
        n_donors = sample.n_donors
        weights, failures = simplex_weights(rows, n_donors, targets)
        # Weights sum to one, so the origin is free. A middling donor keeps most products small.
        rows = rows - rows[np.argsort(rows[:n_donors].sum(axis=1))[n_donors // 2]]
        residuals = rows[targets] - weights @ rows[:n_donors]
        held_out = self._held_out(sample.n_fitted)
        for places, ridges in _grouped_ridges(rows, n_donors, targets, held_out):
            if self.penalty == "cv":
                failed: dict[int, str] = {}
                refits = held_out_refits(rows, targets[places], weights[places], held_out, failed)
                penalties = np.array([ridges.tune(b, each) for b, each in enumerate(refits)])
                failures |= {int(places[b]): reason for b, reason in failed.items()}
            else:
                penalties = np.full(len(places), self.penalty)
            weights[places] += ridges.corrections(residuals[places], penalties)
        intercept = level_intercept(sample, targets, weights) if self.intercept else None
        return linear_fits(sample, weights, intercept, failures=failures)

    def _held_out(self, n_fitted: int) -> Ints:
        """As in the authors' package, the last period is never left out."""
        count = n_fitted - 1 if self.holdouts == "all" else min(self.holdouts, n_fitted - 1)
        return np.linspace(0, n_fitted - 2, count).round().astype(np.int64)


class _Axes:
    """A pool's spectrum, and the cohort's rows (N, T) as its tuning reads them."""

    def __init__(self, spectrum: Spectrum, rows: Floats, held_out: Ints) -> None:
        self.spectrum, self.singular = spectrum, np.sqrt(spectrum.squares)
        self.rotated = rows @ spectrum.right.T
        self.held = rows[:, held_out].T
        self.periods = np.ascontiguousarray(spectrum.right[:, held_out].T)  # (H, R)
        self.squared = self.periods**2
        self.unspanned = np.maximum(1 - self.squared.sum(axis=1), 0)


@dataclass(frozen=True)
class _Ridges:
    """Applies ``A = (X'X + penalty I)^-1`` for the period-centred donors X of each of B targets.

    ``X'X`` is that of the decomposed donors less ``z z'``, where ``z = loading * singular`` on
    their axes. The loading is zero unless the target is one of them.
    """

    axes: _Axes
    targets: Ints
    largest: Floats
    """(B,) the largest eigenvalue of ``X'X``."""
    loadings: Floats
    """(B, R)"""

    def corrections(self, residuals: Floats, penalties: Floats) -> Floats:
        """``X A residual``: the changes in the (B, J) weights."""
        inverse, pulled, gain = self._downdate(self.loadings, penalties)
        spectrum = self.axes.spectrum
        rotated = residuals @ spectrum.right.T
        solved = inverse * rotated + pulled * (np.vecdot(pulled, rotated) * gain)[:, None]
        changes = (solved * self.axes.singular) @ spectrum.left.T
        in_pool = self.targets[:, None] != np.arange(len(spectrum.left))
        changes -= changes.mean(axis=1, where=in_pool, keepdims=True)
        return np.where(in_pool & (self.largest > 0)[:, None], changes, 0.0)

    def tune(self, b: int, refits: Refits) -> float:
        """One target's penalty by the one-standard-error rule.

        Let r be the residual of the simplex weights that ignore period t. With t left out of the
        ridge too, the error there is ``(A r)[t] / A[t, t]``.
        """
        target, largest, axes = self.targets[b], self.largest[b], self.axes
        if largest == 0:  # equal donors leave nothing to correct
            return 1.0
        penalties = largest * _GRID
        inverse, pulled, gain = self._downdate(self.loadings[b], penalties)
        offsets = axes.rotated[target] - axes.rotated[refits.donors]
        along = refits.weights @ offsets  # (H, R)
        along *= axes.periods
        lever = axes.periods @ pulled.T
        solved = along @ inverse.T + lever * (refits.weights @ (offsets @ pulled.T)) * gain
        diagonal = axes.squared @ inverse.T + lever**2 * gain
        if len(axes.spectrum.squares) < axes.spectrum.right.shape[1]:
            # Beyond the donors' span, A is 1 / penalty.
            gaps = np.vecdot(refits.weights, axes.held[:, [target]] - axes.held[:, refits.donors])
            solved += (gaps - along.sum(axis=1))[:, None] / penalties
            diagonal += axes.unspanned[:, None] / penalties
        errors = (solved / diagonal) ** 2
        means = errors.mean(axis=0)
        best = means.argmin()
        allowed = means[best] + errors[:, best].std(ddof=1) / np.sqrt(len(errors))
        rounding = 1e-9 * allowed + 1e-18 * largest
        return float(penalties[np.argmax(means <= allowed + rounding)])

    def _downdate(self, loadings: Floats, penalties: Floats) -> tuple[Floats, Floats, Floats]:
        """Sherman and Morrison: on the axes, ``A = diag(inverse) + gain * pulled pulled'``."""
        inverse = 1 / (self.axes.spectrum.squares + penalties[:, None])
        pulled = inverse * (loadings * self.axes.singular)
        return (
            inverse,
            pulled,
            1 / (outside(loadings) + penalties * np.vecdot(inverse, loadings**2)),
        )


def _grouped_ridges(
    rows: Floats, n_donors: int, targets: Ints, held_out: Ints
) -> Iterator[tuple[Ints, _Ridges]]:
    """Positions and their ridges, from one decomposition for all but the dominant donors."""
    is_donor = targets < n_donors
    whole = _pool_spectrum(rows[:n_donors], None, targets[is_donor])
    loadings = np.zeros((len(targets), len(whole.squares)))
    loadings[is_donor] = _loadings(whole, targets[is_donor])
    dominant = dominates(loadings)
    if len(places := np.flatnonzero(~dominant)):
        largest = Poles.exact(whole.squares).downdate(loadings[places], 1)[0][:, 0]
        axes = _Axes(whole, rows, held_out)
        yield places, _Ridges(axes, targets[places], largest, loadings[places])
    for place in np.flatnonzero(dominant):
        own = _pool_spectrum(rows[:n_donors], targets[place], targets[:0])
        largest, none = np.array([own.squares.max(initial=0)]), np.zeros((1, len(own.squares)))
        yield (
            np.array([place]),
            _Ridges(_Axes(own, rows, held_out), targets[[place]], largest, none),
        )


def _pool_spectrum(donors: Floats, own: int | None, placebos: Ints) -> Spectrum:
    """Of the donors other than ``own``, centred in each period, fit to leave the placebos out."""
    pool = np.arange(len(donors)) != own
    centred = np.zeros_like(donors)
    centred[pool] = without_level(donors[pool].T).T
    quick = Spectrum.if_well_conditioned(centred)
    if quick is not None and quick.survives(outside(_loadings(quick, placebos))):
        return quick
    return Spectrum.of(centred)


def _loadings(spectrum: Spectrum, placebos: Ints) -> Floats:
    """(B, R) their rows of ``left``, scaled because taking a donor out also moves the mean."""
    n_donors = len(spectrum.left)
    return spectrum.left[placebos] * (n_donors / max(1, n_donors - 1)) ** 0.5
