"""Signs that a treated unit's counterfactual should not be taken at face value."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from scdask._arrays import Floats
from scdask._notes import Note
from scdask.inference.scale import root_mean_square

_DOMINANT_SHARE = 0.75
# Against the fit's error. A sparse fit of noisy counts may give one donor all of a tiny weight,
# and a fit with an intercept may lie beyond its donors, without harm to the estimate.
_MATERIAL_PULL, _MISSED_LEVEL = 0.5, 0.2
_WORSE_THAN_MEAN = 1.1  # pre-period error, in standard deviations of the unit
_WORSE_THAN_PLACEBOS = 2.0  # the same, against the median placebo


class Diagnostics:
    """Compares treated units with the donors of their cohort, over the fitted periods."""

    def __init__(self, donors: Floats, names: Sequence[str]) -> None:
        self._donors = donors
        self._names = names

    @cached_property
    def _means(self) -> Floats:
        return self._donors.mean(axis=1)

    @cached_property
    def spreads(self) -> Floats:
        return root_mean_square(self._donors - self._means[:, None])

    def notes(
        self, history: Floats, gaps: Floats, weights: Floats, placebo_misfit: Floats
    ) -> Iterator[Note]:
        """`placebo_misfit` is each placebo's pre-period RMSPE over its standard deviation."""
        error = root_mean_square(gaps[None])[0]
        yield from _poor_fit(error / (history.std() or np.inf), placebo_misfit)
        if len(self._donors) > 1:
            yield from self._dominant_donor(weights, gaps.std())
            yield from self._outside_range(history, abs(gaps.mean()) > _MISSED_LEVEL * error)

    def _dominant_donor(self, weights: Floats, noise: float) -> Iterator[Note]:
        pull = np.abs(weights) * self.spreads  # weights alone would favour small donors
        top = int(np.argmax(pull))
        if pull[top] > _DOMINANT_SHARE * pull.sum():
            text = (
                f"one dominant donor: {self._names[top]} carries {pull[top] / pull.sum():.0%} of "
                "the fit (try --check donors)"
            )
            code = "dominant_donor" if pull[top] > _MATERIAL_PULL * noise else "leading_donor"
            yield Note(code, text, [self._names[top]])

    def _outside_range(self, history: Floats, misses_level: bool) -> Iterator[Note]:
        for side, sign in (("above", 1), ("below", -1)):
            furthest = self._donors[np.argmax(sign * self._means)]
            if (sign * history > sign * furthest).mean() <= 0.5:  # the usual case, and cheap
                continue
            if (share := (sign * history > (sign * self._donors).max(axis=0)).mean()) > 0.5:
                text = f"outside the donors' range: {side} all in {share:.0%} of the fitted periods"
                yield Note("outside_range" if misses_level else "extrapolated", text)


def _poor_fit(misfit: float, placebo_misfit: Floats) -> Iterator[Note]:
    if misfit > _WORSE_THAN_MEAN:
        text = f"poor fit: the pre-period error is {misfit:.1f} standard deviations of the unit"
        yield Note("poor_fit", text)
    elif (
        len(placebo_misfit)
        and (placebo_misfit < misfit).mean() >= 0.9
        and misfit > _WORSE_THAN_PLACEBOS * np.median(placebo_misfit)
    ):
        text = "poor fit: the relative pre-period error is over twice the median placebo's"
        yield Note("poor_fit", text)
