"""Array aliases for annotations, and sums by group."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sums_by(groups: Ints, values: Floats, n_groups: int = 0) -> Floats:
    """`np.bincount` with weights, which would give integers where there is nothing to add."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)
