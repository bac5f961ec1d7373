"""Array aliases for annotations, and sums by group."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sums_by(groups: Ints, values: Floats, n_groups: int = 0) -> Floats:
    """`np.bincount` with weights, which would give integers where there is nothing to add."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)


def alike(rows: Mask) -> list[Ints]:
    """The positions of each distinct row, in the order of their first."""
    groups: dict[bytes, list[int]] = {}
    for position, row in enumerate(rows):
        groups.setdefault(row.tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]
