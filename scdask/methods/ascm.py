"""The ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein 2021)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods._shared.linear import level_intercept, linear_fits, without_level
from scdask.methods._solvers.simplex import simplex_cost, simplex_weights
from scdask.methods._solvers.spectrum import Spectrum, dominates, outside
from scdask.methods.base import Cost, Fits, Method, Sample
from scdask.methods.options import require

_GRID = np.geomspace(1, 1e-8, 21)  # times the pool's largest eigenvalue
_HELD_CELLS = 12_000_000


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
        fits = 1 + (len(self._held_out(n_fitted)) if self.penalty == "cv" else 0)
        setup = fits * plain.setup_seconds + 6e-10 * cells * min(n_donors, n_fitted)
        each = 2e-4 + fits * (plain.fit_seconds + 3e-8 * n_fitted) + 5e-10 * cells
        held = min(_HELD_CELLS, n_donors * fits * n_fitted)
        return Cost(setup, each, plain.shared_bytes + 48 * cells + 8 * held)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        rows = without_level(sample.history) if self.intercept else sample.history
        n_donors = sample.n_donors
        weights, failures = simplex_weights(rows, n_donors, targets)
        residuals = _residuals(rows, n_donors, targets, weights)
        held_out = self._held_out(sample.n_fitted) if self.penalty == "cv" else np.empty(0, int)
        refits = _held_out_residuals(rows, n_donors, targets, held_out, failures)
        ridges = _ridges(rows[:n_donors], targets)
        for b, (ridge, refitted) in enumerate(zip(ridges, refits, strict=True)):
            if ridge.largest > 0:
                penalty = ridge.tune(held_out, refitted) if self.penalty == "cv" else self.penalty
                weights[b] += ridge.correction(residuals[b], penalty)
        intercept = level_intercept(sample, targets, weights) if self.intercept else None
        return linear_fits(sample, weights, intercept, failures=failures)

    def _held_out(self, n_fitted: int) -> Ints:
        """As in the authors' package, the last period is never left out."""
        count = n_fitted - 1 if self.holdouts == "all" else min(self.holdouts, n_fitted - 1)
        return np.linspace(0, n_fitted - 2, count).round().astype(np.int64)


def _residuals(rows: Floats, n_donors: int, targets: Ints, weights: Floats) -> Floats:
    return rows[targets] - weights @ rows[:n_donors]


def _held_out_residuals(
    rows: Floats, n_donors: int, targets: Ints, held_out: Ints, failures: dict[int, str]
) -> Iterator[Floats]:
    """For each target, (H, T0) residuals of simplex weights that ignore one period each."""
    size = max(1, _HELD_CELLS // max(1, len(held_out) * rows.shape[1]))
    for start in range(0, len(targets), size):
        chosen = targets[start : start + size]
        residuals = np.empty((len(chosen), len(held_out), rows.shape[1]))
        for h, period in enumerate(held_out):
            weights, failed = simplex_weights(np.delete(rows, period, axis=1), n_donors, chosen)
            residuals[:, h] = _residuals(rows, n_donors, chosen, weights)
            failures |= {start + b: reason for b, reason in failed.items()}
        yield from residuals


@dataclass(frozen=True)
class _Ridge:
    """Solves with ``A = inv(X'X + penalty)``, where X is a pool less its mean in each period.

    ``X'X`` is that of the decomposed donors less ``z z'``, with ``z = loading * sqrt(squares)`` on
    their axes. The loading is zero unless the target is one of them.
    """

    spectrum: Spectrum
    largest: float
    """The largest eigenvalue of ``X'X``."""
    loading: Floats
    outside: float
    """``1 - |loading|^2``."""
    own: int | None

    def correction(self, residual: Floats, penalty: float) -> Floats:
        """``X A residual``: the change in the (J,) weights."""
        inverse, pulled, gain = self._downdate(np.array([penalty]))
        rotated = self.spectrum.right @ residual
        solved = inverse[0] * rotated + pulled[0] * (pulled[0] @ rotated) * gain[0]
        change: Floats = self.spectrum.left @ (np.sqrt(self.spectrum.squares) * solved)
        pool = np.arange(len(change)) != self.own
        return np.where(pool, change - change[pool].mean(), 0.0)

    def tune(self, periods: Ints, residuals: Floats) -> float:
        """The penalty by the one-standard-error rule, given `_held_out_residuals`.

        With period t left out of the ridge too, the error there is ``(A r)[t] / A[t, t]``.
        """
        penalties = self.largest * _GRID
        inverse, pulled, gain = self._downdate(penalties)
        right = self.spectrum.right
        axes, rotated = right[:, periods].T, residuals @ right.T  # (H, R)
        lever = axes @ pulled.T
        solved = (axes * rotated) @ inverse.T + lever * (rotated @ pulled.T) * gain
        diagonal = axes**2 @ inverse.T + lever**2 * gain
        if len(right) < right.shape[1]:  # beyond the donors' span, A is 1 / penalty
            beyond = residuals[np.arange(len(periods)), periods] - (axes * rotated).sum(axis=1)
            solved += beyond[:, None] / penalties
            diagonal += np.maximum(1 - (axes**2).sum(axis=1), 0)[:, None] / penalties
        errors = (solved / diagonal) ** 2
        means = errors.mean(axis=0)
        best = means.argmin()
        allowed = means[best] + errors[:, best].std(ddof=1) / np.sqrt(len(periods))
        rounding = 1e-9 * allowed + 1e-18 * self.largest
        return float(penalties[np.argmax(means <= allowed + rounding)])

    def _downdate(self, penalties: Floats) -> tuple[Floats, Floats, Floats]:
        """Sherman and Morrison: on the axes, ``A = diag(inverse) + gain * pulled pulled'``."""
        inverse = 1 / (self.spectrum.squares + penalties[:, None])
        pulled = inverse * (self.loading * np.sqrt(self.spectrum.squares))
        return inverse, pulled, 1 / (self.outside + penalties * (inverse @ self.loading**2))


def _ridges(donors: Floats, targets: Ints) -> Iterator[_Ridge]:
    """Each target's ridge regression, from one decomposition of the donors."""
    count = len(donors)
    whole = _direct_ridge(donors, None)
    for target in targets:
        if target >= count:
            yield whole
            continue
        # Taking a donor out also moves the mean, which scales the downdate.
        loading = whole.spectrum.left[target] * np.sqrt(count / (count - 1))
        if dominates(loading):
            yield _direct_ridge(donors, target)
            continue
        largest = whole.spectrum.downdate(loading[None], 1)[0].item()
        yield _Ridge(whole.spectrum, largest, loading, float(outside(loading)), target)


def _direct_ridge(donors: Floats, own: int | None) -> _Ridge:
    """The ridge on the donors other than ``own``, from a decomposition of just those."""
    pool = np.arange(len(donors)) != own
    centred = np.zeros_like(donors)
    centred[pool] = without_level(donors[pool].T).T
    spectrum = Spectrum.of(centred)
    return _Ridge(spectrum, spectrum.squares.max(initial=0), 0 * spectrum.squares, 1.0, own)
