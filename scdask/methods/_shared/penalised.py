"""What the lasso and the elastic net share: their options, and the way to their kernel."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.methods._shared.folds import CrossValidated
from scdask.methods._shared.scaling import unscaled_fits, z_scores
from scdask.methods.base import Cost, Fits, Sample
from scdask.methods.options import require

_GRID = np.geomspace(1, 1e-3, 100)
_EXACT_GRAM_BYTES = 2**28
_ROUGH_GRAM_BYTES = 2**30
_MOST_WEIGHTS = 3072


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
    def tunes(self) -> bool:
        return self.penalty == "cv" or len(self._l1_ratios) > 1

    def check_options(self) -> None:
        super().check_options()
        positive = self.penalty == "cv" or self.penalty > 0
        require(positive, self, "penalty", "cv or above 0 (for no penalty, use ols)")
        require(self.patience is None or self.patience >= 1, self, "patience", "at least 1 or none")

    @property
    def min_history(self) -> int:
        return 3 if self.tunes else 2

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        n_paths = 1 + self.tunes * self.n_folds(n_fitted)
        exact, rough = _stored_grams(n_donors, n_fitted, n_paths)
        entries, cells = n_paths * n_donors**2, n_donors * n_fitted
        # Weights at the dense end of a search: one that stops early gets only so far.
        size = min(n_donors, 0.8 * n_fitted)
        if self.patience is not None or not self.tunes:
            size = min(size, 5 * size**0.5)
        path = 1e-5 + 1e-10 * size**3 + (3e-9 * n_donors * size if rough else 6e-9 * cells)
        refactoring = sum(1 / ratio for ratio in self._l1_ratios)
        return Cost(
            setup_seconds=1e-3 + 6e-8 * cells + rough * entries * (5e-9 + 4e-11 * n_fitted),
            fit_seconds=n_paths * path * refactoring,
            shared_bytes=(8 * exact + 2 * rough) * entries
            + 48 * cells
            + n_paths * (80 * n_donors + 16 * size**2),
        )

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        series, spreads = z_scores(sample.history)
        n_donors = sample.n_donors
        seen = np.ones_like(spreads) if self.standardize else spreads

        # Where several sets of weights are optimal the solver favours earlier donors,
        # so it gets them in an order that only their values decide.
        probe = np.random.default_rng(0).normal(size=sample.n_fitted)
        marks = series[:n_donors] @ probe * seen[:n_donors]
        donors = np.argsort(np.abs(marks))
        rows = np.concatenate([donors, np.unique(targets[targets >= n_donors])])
        place = np.zeros(len(series), np.int64)
        place[rows] = np.arange(len(rows))

        weights, errors, failures = self._solve(sample, series[rows], spreads[rows], place[targets])
        signs = np.sign(marks[donors])
        shapes = series[donors] * (signs * seen[donors])[:, None]
        _share_among_twins(weights, shapes, signs, place[targets])
        weights = np.take(weights, place[:n_donors], axis=1)
        fits = unscaled_fits(sample, targets, weights, spreads, failures=failures)
        return self.with_held_out(fits, errors * spreads[targets] ** 2, sample.n_fitted)

    def _solve(
        self, sample: Sample, series: Floats, spreads: Floats, targets: Ints
    ) -> tuple[Floats, Floats, dict[int, str]]:
        """For the standardised series: weights, the folds' summed errors, and failures."""
        from scdask.kernels.lasso.moments import moments
        from scdask.kernels.lasso.search import Search, fit_targets
        from scdask.kernels.lasso.solver import FULL, STUCK

        n_donors, fixed = sample.n_donors, self.penalty != "cv"
        folds = self.make_folds(sample.n_fitted, sample.seed) if self.tunes else []
        exact, rough = _stored_grams(n_donors, sample.n_fitted, len(folds) + 1)
        splits = [(fold.train, fold.test) for fold in folds]
        seen = np.ones_like(spreads) if self.standardize else spreads
        search = Search(
            grid=np.array([self.penalty]) if fixed else _GRID,
            fixed=fixed,
            l1_ratios=np.array(self._l1_ratios),
            patience=min(self.patience or len(_GRID), len(_GRID)),
            donor_spread=seen[:n_donors],
            target_spread=spreads if fixed else seen,
        )
        data = moments(series, n_donors, splits, exact=exact, rough=rough)
        weights, errors, status = fit_targets(data, search, targets, _MOST_WEIGHTS)
        reasons = {
            STUCK: f"{self} did not converge on nearly collinear donors; set a larger penalty",
            FULL: f"{self} would weight over {_MOST_WEIGHTS:,} donors; use fewer donors, or ridge",
        }
        failures = {int(at): reasons[status[at]] for at in np.flatnonzero(status)}
        return weights, errors, failures


def _stored_grams(n_donors: int, n_fitted: int, n_paths: int) -> tuple[bool, bool]:
    """Whether Gram matrices are worth their memory in float64, and in 16 bits."""
    entries = n_paths * n_donors**2
    rough = 2 * entries <= _ROUGH_GRAM_BYTES and n_donors <= 32 * n_fitted
    return rough and 8 * entries <= _EXACT_GRAM_BYTES, rough


def _share_among_twins(weights: Floats, shapes: Floats, signs: Floats, targets: Ints) -> None:
    """Give equal weights to neighbouring donors that the fit cannot tell apart."""
    gaps = np.abs(shapes[1:] - shapes[:-1]).max(axis=1)
    repeats = np.append(False, gaps <= 1e-11 * np.abs(shapes[1:]).max(axis=1))
    if not repeats.any():
        return
    starts, group = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1
    in_pool = np.arange(len(shapes)) != targets[:, None]
    sizes = np.add.reduceat(in_pool, starts, axis=1, dtype=float)
    shares = np.add.reduceat(weights * signs, starts, axis=1) / np.maximum(sizes, 1)
    weights[:] = shares[:, group] * signs * in_pool
