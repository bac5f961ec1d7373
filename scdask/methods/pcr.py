"""Principal component regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import counted
from scdask._notes import Note
from scdask.methods._shared.folds import CrossValidated, Fold
from scdask.methods._shared.linear import first_best, level_intercept, linear_fits, without_level
from scdask.methods._solvers.spectrum import NEGLIGIBLE, Spectrum, dominates
from scdask.methods.base import Cost, Fits, Sample
from scdask.methods.options import require

_CACHED_CELLS = 250_000
_TIE = 1e-9


@dataclass(frozen=True, kw_only=True)
class PCR(CrossValidated):
    """Least squares on the donors' leading principal components.

    Parameters
    ----------
    components : int or "cv", default "cv"
        How many components to keep.
    intercept : bool, default True
        Centre every series first. The paper's form is ``components=5, intercept=False``.
    max_components : int, default 30
        The most components that cross-validation tries.
    folds : int or "loo", default 5
    split : {"blocks", "random", "rolling"}, default "blocks"
    """

    name: ClassVar[str] = "pcr"

    components: int | Literal["cv"] = "cv"
    intercept: bool = True
    max_components: int = 30

    def check_options(self) -> None:
        super().check_options()
        valid = self.components == "cv" or self.components >= 1
        require(valid, self, "components", "at least 1, or cv")
        require(self.max_components >= 1, self, "max_components", "at least 1")

    @property
    def tunes(self) -> bool:
        return self.components == "cv"

    @property
    def min_history(self) -> int:
        return 4 if self.components == "cv" else max(2, self.components + self.intercept)

    def refusal(self, n_donors: int, n_fitted: int) -> str | None:
        if self.components != "cv" and 0 < n_donors < self.components:
            return (
                f"{self} needs {counted(self.components, 'donor')} and has {n_donors}; "
                "ask for fewer components, or components=cv"
            )
        return super().refusal(n_donors, n_fitted)

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        rank, cells = min(n_donors, n_fitted), n_donors * n_fitted
        folds = self.n_folds(n_fitted) if self.components == "cv" else 0
        count = min(rank, self.max_components if self.components == "cv" else self.components)
        setup = (1 + folds) * (3e-4 + 1e-8 * cells + 1e-10 * rank * cells + 2e-10 * rank**3)
        each = (1 + folds) * count * (2e-7 + 3e-9 * rank) + 6e-11 * cells + 3e-9 * n_donors
        each += 4e-11 * count * rank * n_fitted if folds else 0
        return Cost(setup, each, 48 * cells + 32 * rank**2)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        if self.components == "cv":
            counts, errors = self._cross_validate(sample, targets)
        else:
            counts, errors = np.full(len(targets), self.components), np.zeros(len(targets))
        rows = without_level(sample.history) if self.intercept else sample.history
        weights = np.zeros((len(targets), sample.n_donors))
        notes = {}
        for path in _paths(rows, sample.n_donors, targets, int(counts.max(initial=1))):
            wanted = counts[path.places]
            found = path.counts[np.arange(len(wanted)), wanted - 1]
            weights[path.places] = path.weights(found)
            for place, count in zip(
                path.places[found < wanted], found[found < wanted], strict=True
            ):
                text = f"the donors give only {counted(count, 'distinct component')}"
                notes[int(place)] = Note("fewer_than_asked", text)
        intercept = level_intercept(sample, targets, weights) if self.intercept else None
        fits = linear_fits(sample, weights, intercept, notes=notes)
        return self.with_held_out(fits, errors, sample.n_fitted)

    def _cross_validate(self, sample: Sample, targets: Ints) -> tuple[Ints, Floats]:
        """For each target, the fewest components with the least sum of errors, and that sum."""
        folds = self.make_folds(sample.n_fitted, sample.seed)
        shortest = min(len(fold.train) for fold in folds)
        most = min(self.max_components, sample.n_donors, shortest - self.intercept)
        errors = np.asarray(sum(self._fold_errors(sample, targets, fold, most) for fold in folds))
        best = first_best(errors, sample.history[targets])
        return 1 + best, errors[np.arange(len(best)), best]

    def _fold_errors(self, sample: Sample, targets: Ints, fold: Fold, most: int) -> Floats:
        """(B, most) mean squared errors in the held-out periods."""
        train, test = sample.history.take(fold.train, 1), sample.history.take(fold.test, 1)
        if self.intercept:
            train, test = without_level(train), test - train.mean(axis=1, keepdims=True)
        errors = np.empty((len(targets), most))
        left, scores = None, np.empty(0)
        for path in _paths(train, sample.n_donors, targets, most):
            if path.left is not left:
                left, scores = path.left, path.left.T @ test[: sample.n_donors]
            errors[path.places] = path.errors(scores, test[targets[path.places]])
        return errors


@dataclass(frozen=True)
class _Path:
    """The regressions of some B targets on 1 to K components."""

    places: Ints
    """(B,) the targets' positions in the block."""
    left: Floats
    """(J, R) the basis of the weights."""
    steps: Floats
    """(B, K, R) what each component adds to the weights."""
    counts: Ints
    """(B, K) how many components stand when 1 to K are asked for."""
    own: Ints | None = None
    """(B,) the targets' rows, if they are donors in ``left``. Their own weights are void."""

    def weights(self, counts: Ints) -> Floats:
        kept = (np.arange(self.steps.shape[1]) < counts[:, None]).astype(float)
        weights: Floats = (kept[:, None] @ self.steps)[:, 0] @ self.left.T
        if self.own is not None:
            weights[np.arange(len(weights)), self.own] = 0
        return weights

    def errors(self, scores: Floats, observed: Floats) -> Floats:
        """(B, K) mean squared errors in other periods, where ``scores = left.T @ donors``."""
        n_targets, n_steps, rank = self.steps.shape
        added = self.steps.reshape(n_targets * n_steps, rank) @ scores
        added = added.reshape(n_targets, n_steps, -1)
        if self.own is not None:
            added -= (self.steps @ self.left[self.own, :, None]) * observed[:, None]
        gaps = np.empty((n_steps + 1, *observed.shape))
        gaps[0] = observed
        for k in range(n_steps):
            np.subtract(gaps[k], added[:, k], out=gaps[k + 1])
        squares = np.einsum("kbt,kbt->bk", gaps, gaps) / observed.shape[1]
        return np.take_along_axis(squares, self.counts, axis=1)


def _paths(rows: Floats, n_donors: int, targets: Ints, most: int) -> Iterator[_Path]:
    """Every target's path, in pieces that fit the cache, from one decomposition of the donors."""
    donors, treated = rows[:n_donors], targets >= n_donors
    spectrum = Spectrum.of(donors, most + 1)
    dominant = np.isin(targets, np.flatnonzero(dominates(spectrum.left)))
    size = max(16, _CACHED_CELLS // (most * max(1, len(spectrum.squares))))
    for places in _pieces(treated, size):
        yield _direct_path(places, spectrum, rows[targets[places]], most)
    for places in _pieces(~treated & ~dominant, size):
        squares, steps = spectrum.downdate(spectrum.left[targets[places]], most + 1, most)
        yield _Path(places, spectrum.left, steps, _distinct_counts(squares), targets[places])
    for places in _pieces(dominant, 1):
        others = donors.copy()
        others[targets[places]] = 0
        pool = Spectrum.of(others, most + 1)
        pool.left[targets[places]] = 0
        yield _direct_path(places, pool, rows[targets[places]], most)


def _direct_path(places: Ints, pool: Spectrum, observed: Floats, most: int) -> _Path:
    """The paths of targets that are not among the decomposed donors."""
    leading = np.arange(min(most, len(pool.squares)))
    steps = np.zeros((len(places), most, len(pool.squares)))
    steps[:, leading, leading] = observed @ pool.right[leading].T / np.sqrt(pool.squares[leading])
    squares = np.append(pool.squares, np.zeros(most + 1))[: most + 1]
    return _Path(places, pool.left, steps, _distinct_counts(np.tile(squares, (len(places), 1))))


def _distinct_counts(squares: Floats) -> Ints:
    """For each cut in (B, K + 1) eigenvalues, the nearest one above that splits no equal ones."""
    drops = squares[:, :-1] - squares[:, 1:]
    clean = drops > _TIE * squares[:, :-1] + NEGLIGIBLE * squares[:, :1]
    return np.maximum.accumulate(clean * np.arange(1, squares.shape[1]), axis=1)


def _pieces(chosen: Mask, size: int) -> list[Ints]:
    places = np.flatnonzero(chosen)
    return [places[start : start + size] for start in range(0, len(places), size)]
