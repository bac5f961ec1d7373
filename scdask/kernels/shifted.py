"""Tridiagonal systems with many right-hand sides, which LAPACK would solve one at a time."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.jit import kernel


@kernel
def solve_shifted(diagonal: Floats, beside: Floats, shift: float, sides: Floats) -> Floats:
    """``(T + shift I)^-1 sides`` (n, K), where that matrix is symmetric and positive definite."""
    solved, pivots = np.empty_like(sides), np.empty(len(sides))
    pivots[0] = diagonal[0] + shift
    for k in range(sides.shape[1]):
        solved[0, k] = sides[0, k] / pivots[0]
    for t in range(1, len(sides)):
        link, row, last = beside[t - 1], solved[t], solved[t - 1]
        pivots[t] = pivot = diagonal[t] + shift - link**2 / pivots[t - 1]
        for k in range(len(row)):
            row[k] = (sides[t, k] - link * last[k]) / pivot
    for t in range(len(sides) - 2, -1, -1):
        link, row, last = beside[t] / pivots[t], solved[t], solved[t + 1]
        for k in range(len(row)):
            row[k] -= link * last[k]
    return solved
