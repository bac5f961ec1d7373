"""The leading principal components of a pool without one donor, from those of the whole pool.

Let the donors' Gram matrix have eigenvalues ``s``, and let ``u`` be one donor's row of the
eigenvectors. Without that donor, the eigenvalues are the roots of the secular equation

    f(root) = sum(u^2 / (s - root)) = 0,

one between each two neighbouring ``s`` (Golub 1973). A root is held as an offset from the nearer
of the two, so that its distance from both is exact (Li 1993).
"""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels.jit import kernel

_EPSILON = 2.0**-52
_LEAST_MASS = 1e-60  # keeps every pole alive, in place of deflation
_MAX_STEPS = 300


@kernel
def leave_out(
    poles: Floats, loadings: Floats, outside: Floats, roots: Floats, steps: Floats
) -> None:
    """Regress each of B donors on each leading component of the others.

    ``poles`` (R + 1,) are the eigenvalues, falling from 1, and then a zero that stands for the
    null space. ``loadings`` (B, R) are the donors' ``u``, and ``outside`` (B,) is ``1 - |u|^2``.
    Fills ``roots`` (B, K + 1), and ``steps`` (B, K, R) with what each component adds to the
    donors' weights, in the basis of the eigenvectors.
    """
    rank = loadings.shape[1]
    masses, shifted, inverse = np.empty(rank + 1), np.empty(rank + 1), np.empty(rank + 1)
    for b in range(len(loadings)):
        for m in range(rank):
            masses[m] = max(loadings[b, m] ** 2, _LEAST_MASS)
        masses[rank] = max(outside[b], _LEAST_MASS)
        for i in range(roots.shape[1]):
            root, scale = poles[min(i, rank)], 0.0
            if i < rank and poles[i] - poles[i + 1] > 8 * _EPSILON * poles[i]:
                root, slope = _root(poles, masses, i, shifted, inverse)
                scale = 1 / (root * root * slope)
            # Otherwise the eigenvalue is repeated, and this copy is orthogonal to the donor.
            roots[b, i] = root
            if i < steps.shape[1]:
                for m in range(rank):
                    steps[b, i, m] = scale * poles[m] * loadings[b, m] * inverse[m] if scale else 0


@kernel
def _root(
    poles: Floats, masses: Floats, i: int, shifted: Floats, inverse: Floats
) -> tuple[float, float]:
    """The root below pole ``i`` and the slope there; leaves ``inverse = 1 / (poles - root)``."""
    gap = poles[i] - poles[i + 1]
    origin, offset, low, high = poles[i + 1], gap / 2, 0.0, gap / 2
    for attempt in range(_MAX_STEPS):
        if attempt < 2:  # a loop of its own, or fast-math would add origin and offset first
            for m in range(len(poles)):
                shifted[m] = poles[m] - origin
        for m in range(len(poles)):
            inverse[m] = 1 / (shifted[m] - offset)
        above, above_slope = _sums(masses[: i + 1], inverse[: i + 1])
        below, below_slope = _sums(masses[i + 1 :], inverse[i + 1 :])
        value = above + below
        if abs(value) <= 64 * _EPSILON * (above - below):
            break
        if attempt == 0 and value < 0:
            origin, offset, low, high = poles[i], -gap / 2, -gap / 2, 0.0
        low, high = (offset, high) if value < 0 else (low, offset)
        # Match each side's value and slope with one pole, and solve that quadratic.
        upper, lower = above_slope / inverse[i] ** 2, below_slope / inverse[i + 1] ** 2
        constant = value - upper * inverse[i] - lower * inverse[i + 1]
        near, far_pole = (lower, gap) if offset > 0 else (upper, -gap)
        linear = constant * far_pole + upper + lower
        radical = np.sqrt(abs(linear**2 - 4 * constant * near * far_pole))
        if linear > 0:
            guess = 2 * near * far_pole / (linear + radical)
        else:
            guess = (linear - radical) / (2 * constant)
        if abs(guess - offset) <= 4 * _EPSILON * abs(offset):
            break
        offset = guess if low < guess < high else (low + high) / 2
    return origin + offset, above_slope + below_slope


@kernel
def _sums(masses: Floats, inverse: Floats) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for m in range(len(masses)):
        term = masses[m] * inverse[m]
        value += term
        slope += term * inverse[m]
    return value, slope
