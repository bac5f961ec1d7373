"""The held-out errors of many groups' totals, from one ridge regression on all donors."""

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels._compile.jit import kernel


@kernel
def add_group_errors(
    squares: Floats,
    groups: Ints,
    kin: tuple[Ints, Ints],
    fitted: tuple[Floats, Floats],
    held_out: tuple[Floats, Floats],
) -> None:
    """Add one fold's squared gaps to `squares`. `methods._solvers.group_ridge` has the algebra.

    `groups` is (n, size) units. Unit u bars the donors ``kin[1][kin[0][u] : kin[0][u + 1]]``.
    `fitted` is the precision P and the coefficients B, and `held_out` the residuals R and Z.
    """
    (bounds, donors), (precision, coefficients), (residuals, whitened) = kin, fitted, held_out
    most = min(len(precision), groups.shape[1] * np.diff(bounds).max())
    barred, factor, solved = np.empty(most, np.int64), np.empty((most, most)), np.empty(most)
    last_seen, gaps = np.full(len(precision), -1), np.empty(residuals.shape[1])
    for g in range(len(groups)):
        count = 0
        gaps[:] = 0.0
        for unit in groups[g]:
            for t in range(len(gaps)):
                gaps[t] += residuals[unit, t]
            for donor in donors[bounds[unit] : bounds[unit + 1]]:
                if last_seen[donor] != g:
                    last_seen[donor], barred[count] = g, donor
                    count += 1

        # P_bb = L L', and L y = the barred donors' coefficients, a row at a time.
        for i in range(count):
            for j in range(i + 1):
                rest = precision[barred[i], barred[j]]
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
            rest = 0.0
            for unit in groups[g]:
                rest += coefficients[unit, barred[i]]
            for k in range(i):
                rest -= factor[i, k] * solved[k]
            solved[i] = rest / factor[i, i]

        for i in range(count - 1, -1, -1):
            weight = solved[i] / factor[i, i]
            for k in range(i):
                solved[k] -= factor[i, k] * weight
            for t in range(len(gaps)):
                gaps[t] += weight * whitened[barred[i], t]
        for t in range(len(gaps)):
            squares[g] += gaps[t] * gaps[t]
