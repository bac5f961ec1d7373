"""Bayesian structural time series."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from scdask.kernels.structural.chain import Problem
from scdask.kernels.structural.kalman import DIFFUSE, StateSpace
from scdask.kernels.structural.linear import advance
from scdask.methods._structural.layout import TimeGrid
from scdask.methods._structural.method import Structural
from scdask.methods._structural.sampler import Advance


@dataclass(frozen=True, kw_only=True)
class BSTS(Structural):
    """A random trend, an optional season and a regression on a few donors, chosen by sampling.

    It also runs with no donors. Fitted values are one-step-ahead predictions, since a smoothed
    trend hugs the data and would understate the error that scales the placebo test.

    Parameters
    ----------
    draws
        Draws kept, after a warm-up of a fifth as many and at least 200.
    season
        Periods in a season, such as 7 for daily data; None for no season.
    trend
        ``"linear"`` has a random level and a random slope, ``"level"`` only the first.
        ``"auto"`` is linear, except with CausalImpact's priors, whose model has no slope.
    priors
        ``"default"`` is vague, expects five donors and ignores the outcome's scale. ``"paper"``
        is Kinn's (2018), which expects half of the donors and is slow when they are many; on a
        steep trend it needs `detrend`.
        ``"causalimpact"`` is the R package's.
    detrend
        Take each donor's own line and seasonal pattern out of it first.
    """

    name: ClassVar[str] = "bsts"
    linear: ClassVar[bool] = True

    def _filter_nanoseconds(self, states: int) -> float:
        return 200 + 5 * states**2 if self.season else 35

    def _state_space(self, calendar: TimeGrid) -> StateSpace:
        start = DIFFUSE * np.array([True, self.has_slope, bool(self.season)])
        loadings = np.ones((2, calendar.length))
        return StateSpace(calendar.observed, self.season or 0, loadings, start, calendar.n_fixed)

    def _stepper(self, problem: Problem, rng: np.random.Generator) -> Advance:
        (path_rng,) = rng.spawn(1)
        return partial(advance, problem, rng=rng, path_rng=path_rng)
