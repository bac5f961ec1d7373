"""One method applied to cohorts under an analysis's screening, transform and groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.analysis.settings import Analysis
from scdask.design.cohort import Cohort
from scdask.inference.scale import root_mean_square
from scdask.methods._shared.donor_pools import fit_apart, fit_on_pools
from scdask.methods.base import Fits, Method, Sample

_HELD_OUT_FOLDS = 5


@dataclass(frozen=True)
class Estimator:
    method: Method
    analysis: Analysis

    def refusal(self, cohort: Cohort, *, placebo: bool = False) -> str | None:
        """Why the cohort's treated units, or its placebos, cannot be fitted."""
        if self.analysis.transform == "log1p" and (cohort.values < 0).any():
            return "log1p needs outcomes of zero or more; leave out --transform"
        method = self.analysis.screened(self.method)
        return method.refusal(cohort.n_donors - placebo, cohort.n_fitted)

    def fit(self, cohort: Cohort, rows: Ints) -> Fits:
        """Counterfactuals on the outcome's scale. A numerical breakdown becomes a failure.

        Any other error is a bug or a fault of the machine, and must not become part of a result.
        """
        try:
            return self._restored(self._fit(cohort, rows))
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError) as error:
            if len(rows) == 1:
                return _failed(cohort, f"{type(error).__name__}: {error}")
        halves = np.array_split(rows, 2)  # find the culprit, so that it spoils no other fit
        return _joined(self.fit(cohort, halves[0]), self.fit(cohort, halves[1]))

    def fit_without(self, cohort: Cohort, row: int, donors: Ints) -> Fits:
        """Fit one row again and again, each time without one of the donors."""
        everyone = np.arange(cohort.n_donors)
        pools = ((np.array([at]), np.delete(everyone, donor)) for at, donor in enumerate(donors))
        method, targets = self.analysis.screened(self.method), np.full(len(donors), row)
        return self._restored(fit_on_pools(method, self._sample(cohort), targets, pools))

    def held_out_error(self, cohort: Cohort, rows: Ints) -> Floats:
        """(rows,) RMSE on blocks of the fitted periods that were left out in turn.

        Where the history is too short for that, it is the error of the unit's own mean.
        """
        periods = np.arange(cohort.n_fitted)
        history = cohort.values[rows, : cohort.n_fitted]
        squares, counts = np.zeros(len(rows)), np.zeros(len(rows))
        for test in np.array_split(periods, min(_HELD_OUT_FOLDS, cohort.n_fitted)):
            train = periods[: test[0]] if self.method.models_time else np.delete(periods, test)
            fold = cohort.take(train, test)
            if len(train) < len(test) or self.refusal(fold, placebo=rows[-1] < cohort.n_donors):
                continue
            fits = self.fit(fold, rows)
            errors = root_mean_square(history[:, test] - fits.counterfactual[:, len(train) :])
            weight = np.full(len(rows), len(test))
            weight[list(fits.failures)] = 0
            squares += np.where(weight, weight * errors**2, 0)
            counts += weight
        return np.where(counts, np.sqrt(squares / np.maximum(counts, 1)), history.std(axis=1))

    def _fit(self, cohort: Cohort, rows: Ints) -> Fits:
        method, sample = self.analysis.screened(self.method), self._sample(cohort)
        if cohort.groups is None:
            return method.fit(sample, rows)
        return fit_apart(method, sample, rows, cohort.groups)

    def _sample(self, cohort: Cohort) -> Sample:
        history = np.ascontiguousarray(cohort.values[:, : cohort.n_fitted])
        future = np.ascontiguousarray(cohort.values[: cohort.n_donors, cohort.n_fitted :])
        if self.analysis.transform == "log1p":
            history, future = np.log1p(history), np.log1p(future)
        return Sample(
            history=history,
            future=future,
            times=cohort.times,
            scored=cohort.scored[cohort.n_fitted :],
            units=cohort.units,
            seed=self.analysis.seed,
            product=cohort.product,
        )

    def _restored(self, fits: Fits) -> Fits:
        """The fits on the outcome's scale, with those that are not finite marked as failures."""
        if self.analysis.transform == "log1p":
            with np.errstate(over="ignore"):
                posteriors = {
                    at: replace(posterior, paths=np.expm1(posterior.paths))
                    for at, posterior in fits.posteriors.items()
                }
                counterfactual = np.expm1(fits.counterfactual)
            fits = replace(fits, counterfactual=counterfactual, posteriors=posteriors)
        broken = np.flatnonzero(~np.isfinite(root_mean_square(fits.counterfactual))).tolist()
        if not broken:
            return fits
        failures = dict.fromkeys(broken, "the counterfactual is not finite")
        return replace(fits, failures={**failures, **fits.failures})


def _failed(cohort: Cohort, reason: str) -> Fits:
    counterfactual, weights = np.zeros((1, len(cohort.times))), np.zeros((1, cohort.n_donors))
    return Fits(counterfactual, weights, np.zeros(1), {0: " ".join(reason.split())})


def _joined(first: Fits, second: Fits) -> Fits:
    def merged(ours: Mapping[int, Any], theirs: Mapping[int, Any]) -> dict[int, Any]:
        return {**ours, **{len(first.intercept) + at: item for at, item in theirs.items()}}

    return Fits(
        np.concatenate([first.counterfactual, second.counterfactual]),
        np.concatenate([first.weights, second.weights]),
        np.concatenate([first.intercept, second.intercept]),
        merged(first.failures, second.failures),
        merged(first.notes, second.notes),
        merged(first.posteriors, second.posteriors),
    )
