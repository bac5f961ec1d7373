"""What the lasso and the elastic net share: their options, and the way to their kernel."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels.lanes import padded_zeros
from scdask.kernels.lasso_search import Search, fit_targets, workspace
from scdask.kernels.lasso_step import FULL, SOLVED, STUCK
from scdask.kernels.moments import Moments
from scdask.methods.base import Cost, Fits, Sample
from scdask.methods.folds import CrossValidated, Fold
from scdask.methods.linear import level_intercept, linear_fits
from scdask.methods.options import require

_GRID = np.geomspace(1, 1e-3, 100)
_EXACT_GRAM_BYTES = 2**28
_ROUGH_GRAM_BYTES = 2**30
_FIRST_CAPACITY = 192
_LAST_CAPACITY = 3072
_FAILURES = {
    STUCK: "the solver did not converge on nearly collinear donors; set a larger penalty",
    FULL: f"more than {_LAST_CAPACITY:,} donors would get a weight; raise l1_ratio or the penalty",
}


@dataclass(frozen=True, kw_only=True)
class Penalised(CrossValidated):
    """Least squares with an intercept and an elastic-net penalty."""

    penalty: float | Literal["cv"] = "cv"
    standardize: bool = True
    patience: int | None = 10

    @property
    @abstractmethod
    def _l1_ratios(self) -> tuple[float, ...]:
        """The mixes of the two penalties to choose from."""

    @property
    def _tunes(self) -> bool:
        return self.penalty == "cv" or len(self._l1_ratios) > 1

    def check_options(self) -> None:
        super().check_options()
        positive = self.penalty == "cv" or self.penalty > 0
        require(positive, self, "penalty", "cv or above 0 (ols is the method without one)")
        require(self.patience is None or self.patience >= 1, self, "patience", "none or at least 1")

    @property
    def min_history(self) -> int:
        return 3 if self._tunes else 2

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        n_paths = 1 + self._tunes * self.n_folds(n_fitted)
        return Cost(
            1e-3 + n_paths * n_donors**2 * n_fitted * 3e-11, 2e-3, 12 * n_paths * n_donors**2
        )

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        n_donors = sample.n_donors
        treated = np.unique(targets[targets >= n_donors])
        rows = np.concatenate([np.arange(n_donors), treated])
        series, spread = _standardise(sample.history[rows])
        seen = np.ones_like(spread) if self.standardize else spread

        # Where several sets of weights are optimal the solver favours earlier donors,
        # so it gets them in an order that only their values decide.
        probe = np.random.default_rng(0).normal(size=sample.n_fitted)
        marks = series[:n_donors] @ probe * seen[:n_donors]
        order = np.concatenate([np.argsort(np.abs(marks)), np.arange(n_donors, len(rows))])
        series, spread, seen = series[order], spread[order], seen[order]
        place = np.zeros(len(sample.history), np.int64)
        place[rows[order]] = np.arange(len(rows))
        placed = place[targets]

        folds = self.make_folds(sample.n_fitted, sample.seed) if self._tunes else []
        fixed = self.penalty != "cv"
        search = Search(
            grid=np.array([self.penalty]) if fixed else _GRID,
            fixed=fixed,
            l1_ratios=np.array(self._l1_ratios),
            patience=min(self.patience or len(_GRID), len(_GRID)),
            spread=spread,
            penalised_spread=seen[:n_donors],
            target_spread=spread if fixed else seen,
        )
        weights, status = _solve(_moments(series, n_donors, folds), search, placed)
        signs = np.sign(marks[order[:n_donors]])
        _share_among_twins(
            weights, series[:n_donors] * (signs * seen[:n_donors])[:, None], signs, placed
        )
        weights *= spread[placed, None] / spread[:n_donors]
        weights = np.take(weights, place[:n_donors], axis=1)
        failures = {int(row): _FAILURES[status[row]] for row in np.flatnonzero(status != SOLVED)}
        intercept = level_intercept(sample, targets, weights)
        return linear_fits(sample, weights, intercept, failures=failures)


def _standardise(history: Floats) -> tuple[Floats, Floats]:
    """Series with mean 0 and variance 1, and their deviations. A constant one becomes zeros."""
    series = history - history[:, :1]  # exactly zero if constant, which less the mean it is not
    series -= series.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("it,it->i", series, series) / series.shape[1])
    spread[spread == 0] = spread.max() or 1.0
    series /= spread[:, None]
    return series, spread


def _stored_grams(n_donors: int, n_fitted: int, n_paths: int) -> tuple[bool, bool]:
    """Whether Gram matrices are worth their memory in float64, and in float32."""
    entries = n_paths * n_donors**2
    rough = 4 * entries <= _ROUGH_GRAM_BYTES and n_donors <= 32 * n_fitted
    return rough and 8 * entries <= _EXACT_GRAM_BYTES, rough


def _moments(series: Floats, n_donors: int, folds: list[Fold]) -> Moments:
    n_rows, n_fitted = series.shape
    trains = [fold.train for fold in folds] + [np.arange(n_fitted)]
    exact, rough = _stored_grams(n_donors, n_fitted, len(trains))
    padded = padded_zeros(n_rows, n_fitted)
    padded[:, :n_fitted] = series
    width = padded.shape[1]
    data = Moments(
        series=padded,
        share=padded_zeros(len(trains), n_fitted),
        held_out=padded_zeros(len(folds), n_rows, max((len(f.test) for f in folds), default=0)),
        exact=padded_zeros(len(trains) * exact, n_rows, n_donors),
        rough=padded_zeros(len(trains) * rough, n_rows, n_donors, dtype=np.float32),
        by_period=padded_zeros(0 if rough else width, n_donors, dtype=np.float32),
        periods=np.arange(width, dtype=np.uint32),
        residual=padded_zeros(n_fitted),
        spare=padded_zeros(n_fitted),
    )
    if not rough:
        data.by_period[:n_fitted, :n_donors] = series[:n_donors].T
    for index, train in enumerate(trains):
        data.share[index, train] = 1 / len(train)
        means = (padded @ data.share[index])[:, None]
        if index < len(folds):
            test = folds[index].test
            data.held_out[index, :, : len(test)] = (series[:, test] - means) / np.sqrt(len(test))
        if rough:
            centred = (np.take(series, train, axis=1) - means) / np.sqrt(len(train))
            for start in range(0, n_rows, 1024):
                block = slice(start, start + 1024)
                out = data.exact[index, block, :n_donors] if exact else None
                gram = np.matmul(centred[block], centred[:n_donors].T, out=out)
                data.rough[index, block, :n_donors] = gram
    return data


def _solve(data: Moments, search: Search, targets: Ints) -> tuple[Floats, Ints]:
    """Weights and statuses. Targets whose active sets outgrow their room are run again in more."""
    n_donors = len(search.penalised_spread)
    weights = np.zeros((len(targets), n_donors))
    status = np.full(len(targets), FULL)
    capacity = _FIRST_CAPACITY
    while capacity <= _LAST_CAPACITY and (status == FULL).any():
        work = workspace(len(data.share), n_donors, min(capacity, n_donors), len(search.grid))
        todo = status == FULL
        found, outcome = weights[todo], status[todo]
        fit_targets(data, work, search, targets[todo], found, outcome)
        weights[todo], status[todo] = found, outcome
        capacity *= 2
    return weights, status


def _share_among_twins(weights: Floats, series: Floats, signs: Floats, targets: Ints) -> None:
    """Give equal weights to neighbouring donors that the fit cannot tell apart."""
    gaps = np.abs(series[1:] - series[:-1]).max(axis=1)
    repeats = np.append(False, gaps <= 1e-11 * np.abs(series[1:]).max(axis=1))
    if not repeats.any():
        return
    starts, group = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1
    in_pool = np.arange(len(series)) != targets[:, None]
    sizes = np.add.reduceat(in_pool, starts, axis=1, dtype=float)
    shares = np.add.reduceat(weights * signs, starts, axis=1) / np.maximum(sizes, 1)
    weights[:] = shares[:, group] * signs * in_pool
