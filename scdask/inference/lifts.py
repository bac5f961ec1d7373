"""Effects as shares of their counterfactuals."""

from typing import Any

import numpy as np


def lift_interval(observed: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    """The lifts that go with the effects from `lower` to `upper`, for numbers or arrays.

    An effect e means a counterfactual of ``observed - e``, so each end has its own denominator.
    Where that may be zero, the lift is unbounded on the side of the outcome.
    """
    least, most = np.subtract(observed, upper), np.subtract(observed, lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = [observed / np.abs(end) - np.sign(end) for end in (least, most)]
    may_vanish = (least <= 0) & (most >= 0)
    return (
        np.where(may_vanish & (observed < 0), -np.inf, np.fmin(*ends))[()],
        np.where(may_vanish & (observed >= 0), np.inf, np.fmax(*ends))[()],
    )
