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
        refits = held_out_refits(rows, targets, weights, held_out, failures)
        changes = np.zeros_like(weights)
        for b, ridge in enumerate(_ridges(rows, n_donors, targets, held_out)):
            penalty = ridge.tune(targets[b], next(refits)) if self.penalty == "cv" else self.penalty
            if ridge.largest > 0:
                changes[b] = ridge.correction(residuals[b], penalty)
        weights += changes
        intercept = level_intercept(sample, targets, weights) if self.intercept else None
        return linear_fits(sample, weights, intercept, failures=failures)

    def _held_out(self, n_fitted: int) -> Ints:
        """As in the authors' package, the last period is never left out."""
        count = n_fitted - 1 if self.holdouts == "all" else min(self.holdouts, n_fitted - 1)
        return np.linspace(0, n_fitted - 2, count).round().astype(np.int64)


class _Axes:
    """A pool's spectrum, and the cohort's rows (N, T) as its tuning reads them."""

    def __init__(self, spectrum: Spectrum, rows: Floats, held_out: Ints) -> None:
        self.spectrum = spectrum
        self.rotated = rows @ spectrum.right.T
        self.held = rows[:, held_out].T
        self.periods = np.ascontiguousarray(spectrum.right[:, held_out].T)  # (H, R)
        self.squared = self.periods**2
        self.unspanned = np.maximum(1 - self.squared.sum(axis=1), 0)


@dataclass(frozen=True)
class _Ridge:
    """Solves with ``A = inv(X'X + penalty)``, where X is a pool less its mean in each period.

    ``X'X`` is that of the decomposed donors less ``z z'``, with ``z = loading * sqrt(squares)`` on
    their axes. The loading is zero unless the target is one of them.
    """

    axes: _Axes
    largest: float
    """The largest eigenvalue of ``X'X``."""
    loading: Floats
    outside: float
    """``1 - |loading|^2``."""
    own: int | None

    def correction(self, residual: Floats, penalty: float) -> Floats:
        """``X A residual``: the change in the (J,) weights."""
        inverse, pulled, gain = self._downdate(np.array([penalty]))
        spectrum = self.axes.spectrum
        rotated = spectrum.right @ residual
        solved = inverse[0] * rotated + pulled[0] * (pulled[0] @ rotated) * gain[0]
        change: Floats = spectrum.left @ (np.sqrt(spectrum.squares) * solved)
        pool = np.arange(len(change)) != self.own
        return np.where(pool, change - change[pool].mean(), 0.0)

    def tune(self, target: int, refits: Refits) -> float:
        """The penalty by the one-standard-error rule.

        Let r be the residual of the simplex weights that ignore period t. With t left out of the
        ridge too, the error there is ``(A r)[t] / A[t, t]``.
        """
        if self.largest == 0:
            return 0.0
        penalties, axes = self.largest * _GRID, self.axes
        inverse, pulled, gain = self._downdate(penalties)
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
        rounding = 1e-9 * allowed + 1e-18 * self.largest
        return float(penalties[np.argmax(means <= allowed + rounding)])

    def _downdate(self, penalties: Floats) -> tuple[Floats, Floats, Floats]:
        """Sherman and Morrison: on the axes, ``A = diag(inverse) + gain * pulled pulled'``."""
        squares = self.axes.spectrum.squares
        inverse = 1 / (squares + penalties[:, None])
        pulled = inverse * (self.loading * np.sqrt(squares))
        return inverse, pulled, 1 / (self.outside + penalties * (inverse @ self.loading**2))


def _ridges(rows: Floats, n_donors: int, targets: Ints, held_out: Ints) -> Iterator[_Ridge]:
    """Each target's ridge regression, from one decomposition of the donors."""
    whole = _direct_ridge(rows, n_donors, None, held_out, shared=bool((targets < n_donors).any()))
    spectrum = whole.axes.spectrum
    for target in targets:
        if target >= n_donors:
            yield whole
            continue
        # Taking a donor out also moves the mean, which scales the downdate.
        loading = spectrum.left[target] * np.sqrt(n_donors / (n_donors - 1))
        if dominates(loading):
            yield _direct_ridge(rows, n_donors, target, held_out, shared=False)
            continue
        largest = Poles.exact(spectrum.squares).downdate(loading[None], 1)[0].item()
        yield _Ridge(whole.axes, largest, loading, float(outside(loading)), target)


def _direct_ridge(
    rows: Floats, n_donors: int, own: int | None, held_out: Ints, *, shared: bool
) -> _Ridge:
    """The ridge on the donors other than ``own``, from a decomposition of just those.

    One that is ``shared`` with placebos is always an SVD, since downdates need every digit.
    """
    pool = np.flatnonzero(np.arange(n_donors) != own)
    centred = np.zeros_like(rows[:n_donors])
    centred[pool] = without_level(rows[pool].T).T
    quick = None if shared else Spectrum.if_well_conditioned(centred)
    spectrum = quick or Spectrum.of(centred)
    axes = _Axes(spectrum, rows, held_out)
    return _Ridge(axes, spectrum.squares.max(initial=0), 0 * spectrum.squares, 1.0, own)
