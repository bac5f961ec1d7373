"""Poisson counts by inversion, a row at a time so that the loop is vectorised."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.jit import kernel


@kernel
def poisson_quantiles(uniform: Floats, mean: Floats, chance_of_none: Floats) -> Floats:
    """The least counts whose distribution function exceeds `uniform`.

    `chance_of_none` is ``exp(-mean)``. The work grows with each row's largest count.
    """
    counts = np.zeros(mean.shape)
    left, chance = np.empty(mean.shape[1]), np.empty(mean.shape[1])
    for row in range(len(mean)):
        count, rate = counts[row], mean[row]
        for cell in range(len(rate)):
            left[cell], chance[cell] = uniform[row, cell], chance_of_none[row, cell]
        step, unfinished = 0, 1
        while unfinished:
            step, unfinished = step + 1, 0
            for cell in range(len(rate)):
                left[cell] -= chance[cell]
                goes_on = (left[cell] >= 0) & (chance[cell] > 0)  # rounding may leave a remainder
                count[cell] += 1.0 if goes_on else 0.0
                unfinished += goes_on
                chance[cell] = chance[cell] * rate[cell] / step if goes_on else 0.0
    return counts
