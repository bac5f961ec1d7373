"""Ridge regression, with every placebo and its tuning from one factorisation per fold."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods._shared.folds import CrossValidated
from scdask.methods._shared.linear import pool_sums
from scdask.methods._shared.scaling import unscaled_fits, z_scores
from scdask.methods._solvers.factorised import Factorised
from scdask.methods.base import Cost, Fits, Sample
from scdask.methods.options import require

# Multiples of the trace of the pool's covariance matrix. The trace bounds the spectrum from above
# and, unlike the eigenvalues, is known exactly for every placebo's pool without factorising it.
GRID = np.logspace(2, -9, 45)

# Errors this close are tied, and the larger penalty wins, so that rounding never chooses.
_TIE = 1e-8

# Below this share of the largest eigenvalue, a penalty drowns in the shared factors' rounding.
_SMALLEST_SHARED = 1e-11


@dataclass(frozen=True, kw_only=True)
class Ridge(CrossValidated):
    """Least squares with an intercept and a penalty on the squared weights.

    Minimises ``mean(gap ** 2) / 2 + penalty * sum(weight ** 2) / 2``.

    Parameters
    ----------
    penalty : "cv" or float
        The ``alpha`` of scikit-learn's ``ElasticNet(l1_ratio=0)``, which is that of its ``Ridge``
        divided by the number of periods.
    standardize : bool
        Whether the penalty applies to the weights of donors scaled to unit variance.
    folds : int or "loo"
    split : {"blocks", "random", "rolling"}
        How the fitted periods are divided to choose the penalty.
    """

    name = "ridge"

    penalty: float | Literal["cv"] = "cv"
    standardize: bool = True

    def check_options(self) -> None:
        super().check_options()
        rule = "positive or cv (no penalty is the method ols)"
        require(self.penalty == "cv" or self.penalty > 0, self, "penalty", rule)

    @property
    def tunes(self) -> bool:
        return self.penalty == "cv"

    @property
    def min_history(self) -> int:
        return 3 if self.tunes else 2

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        rank, cells = min(n_donors, n_fitted), n_donors * n_fitted
        n_folds = self.n_folds(n_fitted) if self.penalty == "cv" else 0
        n_folds = 3 if n_folds == n_fitted else n_folds  # leave-one-out has a closed form
        tuning = len(GRID) * rank * (3e-9 * n_folds + 6e-11 * n_fitted) if n_folds else 0
        return Cost(
            setup_seconds=(1 + n_folds) * (1e-3 + cells * (2e-8 + 5e-10 * rank)),
            fit_seconds=2e-6 + tuning + (1 + n_folds) * (1e-10 * cells + 5e-9 * n_donors),
            shared_bytes=8 * (7 * cells + 5 * rank**2),
        )

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        series, spreads = z_scores(sample.history, scale=self.standardize)
        weights, errors = self._weights(series, sample.n_donors, targets, sample.seed)
        fits = unscaled_fits(sample, targets, weights, spreads)
        return self.with_held_out(fits, errors * spreads[targets] ** 2, sample.n_fitted)

    def _weights(
        self, series: Floats, n_donors: int, targets: Ints, seed: int
    ) -> tuple[Floats, Floats]:
        """(B, J), and the `_errors` (B,) of the chosen penalties."""
        n_fitted, everyone = series.shape[1], np.arange(len(targets))
        grid = self._grid(series, n_donors, targets)
        best, least = np.zeros(len(targets), dtype=np.int64), np.zeros(len(targets))
        whole = Factorised(series, n_donors, targets)
        if self.penalty == "cv":
            errors = self._errors(series, whole, grid, seed)
            best = np.argmax(errors <= errors.min(axis=1, keepdims=True) * (1 + _TIE), axis=1)
            least = errors[everyone, best]
        weights = whole.weights(grid[everyone, best] * n_fitted)

        drowned = grid[:, -1] * n_fitted < _SMALLEST_SHARED * whole.spectrum[0]
        for at in np.flatnonzero(drowned & whole.is_donor):
            pool = np.delete(np.arange(n_donors), targets[at])
            apart, last = series[np.append(pool, targets[at])], np.array([len(pool)])
            weights[at, pool], least[[at]] = self._weights(apart, len(pool), last, seed)
        return weights, least

    def _errors(self, series: Floats, whole: Factorised, grid: Floats, seed: int) -> Floats:
        """(B, G) the held-out mean squared errors, summed over the folds."""
        n_fitted = series.shape[1]
        if self.n_folds(n_fitted) == n_fitted:
            return n_fitted * whole.leave_one_out_errors(grid * (n_fitted - 1))
        errors = np.zeros(grid.shape)
        for fold in self.make_folds(n_fitted, seed):
            trained = Factorised(series[:, fold.train], len(whole.basis), whole.targets)
            errors += trained.squared_errors(series[:, fold.test], grid * len(fold.train))
        return errors

    def _grid(self, series: Floats, n_donors: int, targets: Ints) -> Floats:
        """(B, G) falling penalties: for each target, those that its own pool calls for."""
        if self.penalty != "cv":
            return np.full((len(targets), 1), self.penalty)
        traces = pool_sums(series[:n_donors].var(axis=1), targets)
        return np.outer(np.where(traces > 0, traces, 1), GRID)
