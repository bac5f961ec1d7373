"""Least squares on the simplex, by an exact active-set method.

With ``p_j = donor_j - target``, the task is the point of least norm in the hull of the ``p_j``
(Wolfe 1976). For any ``lift > 0`` its weights are ``z / sum(z)``, where ``z`` solves

    minimise z'Hz / 2 - lift * sum(z) over z >= 0,    H_ij = p_i . p_j + lift + ridge * [i = j],

which Lawson and Hanson's method does. Two things make it quick. Pricing all donors is the dear
step, so each pricing yields a shortlist from which many donors enter. And the active block of H
is held as a square root of its inverse, so no step needs a triangular solve.

``matrix`` is the rows' Gram matrix if ``is_gram``, and else the rows themselves.
"""

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask.kernels.jit import kernel

UNSOLVED, SOLVED, TIED = 0, 1, 2

_SHORTLIST = 32
_PAD = 16  # rows of the root end in zeros up to a multiple of this, so loops are whole vectors
_PERSIST = 0.1  # a shortlist is spent once its best slope falls to this share of its first
_OPTIMAL = 2e-13  # the KKT tolerance, relative to the terms that a slope sums
_TIE = 1e-9
_DEPENDENT = 1e-14  # the smallest pivot, relative to its diagonal entry
_CANCELLATION = 1e3  # how far a target's squared norm may exceed the lift in a Gram matrix


@kernel
def solve_block(
    matrix: Floats,
    is_gram: bool,
    targets: Ints,
    ridges: Floats,
    least_lifts: Floats,
    capacity: int,
    weights: Floats,
    tied: Mask,
    status: Ints,
) -> None:
    """Fill zeroed ``weights`` (B, J) for the targets whose ``status`` is `UNSOLVED`.

    A target stays so unless its weights pass the KKT check. It is `TIED` if donors without weight
    could take some at no loss; its row of ``tied`` then marks them and the weighted ones.
    """
    n_donors = weights.shape[1]
    root = np.zeros((capacity, capacity + _PAD))
    work = np.zeros((5, max(capacity + _PAD, matrix.shape[1])))
    block = np.zeros((capacity, _SHORTLIST))
    active = np.zeros(capacity, np.int64)
    slope, reach, norms = np.zeros(n_donors), np.zeros(n_donors), np.zeros(n_donors)
    z = work[0]
    if is_gram:
        for j in range(n_donors):
            norms[j] = matrix[j, j]
    for b in range(len(targets)):
        if status[b] != UNSOLVED:
            continue
        target = targets[b]
        lift = _measure(matrix, is_gram, target, norms, ridges[b], least_lifts[b], reach)
        if is_gram and matrix[target, target] > _CANCELLATION * lift:
            continue
        k, size = _solve(
            matrix, is_gram, target, lift, ridges[b], reach, slope, root, block, active, work
        )
        inflation = _clear(root, k, active, reach)
        if size > 0:
            total = 0.0
            for i in range(k):
                total += z[i]
            for i in range(k):
                weights[b, active[i]] = z[i] / total
            count = 0
            for j in range(n_donors):
                tied[b, j] = slope[j] <= _TIE * size
                count += tied[b, j]
            unique = ridges[b] > 0 or (count == k and inflation < 1 / _TIE)
            status[b] = SOLVED if unique else TIED


@kernel
def _clear(root: Floats, k: int, active: Ints, reach: Floats) -> float:
    """Zero the root. Returns the largest variance inflation: huge if active donors are dependent."""
    inflation = 0.0
    for i in range(k):
        square = 0.0
        for m in range(k):
            square += root[i, m] ** 2
            root[i, m] = 0.0
        inflation = max(inflation, square * reach[active[i]] ** 2)
    return inflation


@kernel
def _solve(
    matrix: Floats,
    is_gram: bool,
    target: int,
    lift: float,
    ridge: float,
    reach: Floats,
    slope: Floats,
    root: Floats,
    block: Floats,
    active: Ints,
    work: Floats,
) -> tuple[int, float]:
    """The number of active donors and the scale of the slopes, which is 0 on failure."""
    z, goal, column, spare, rotated = work[0], work[1], work[2], work[3], work[4]
    listed = np.zeros(_SHORTLIST, np.int64)
    gain, scale = np.zeros(len(listed)), np.zeros(len(listed))
    k = np.int64(0)
    for _ in range(100 + 3 * len(active)):
        _price(matrix, is_gram, target, lift, ridge, active, z, k, spare, slope)
        for i in range(k):
            column[i] = slope[active[i]]
        for j in range(len(slope)):
            slope[j] /= reach[j]
        if target < len(slope):
            slope[target] = np.inf
        size, drift = np.sqrt(lift), 0.0
        for i in range(k):
            size += z[i] * reach[active[i]]
            drift = max(drift, abs(slope[active[i]]))
        enough = _OPTIMAL * size
        if not drift <= enough:  # rounding has built up: take a Newton step
            _apply_inverse(root, k, column, rotated, spare)
            for i in range(k):
                goal[i] = z[i] - spare[i]
            k = _descend(root, block, active, k, z, goal, rotated)
            continue
        n_listed = _shortlist(slope, -2 * enough, listed, gain)
        if n_listed == 0:
            return k, size
        for c in range(n_listed):
            scale[c] = 1 / reach[listed[c]]
        for i in range(k):
            _entries(matrix, is_gram, target, lift, active[i], listed, n_listed, block, i)
        for _ in range(n_listed):
            c = _steepest(block, z, k, lift, scale, n_listed, enough, gain)
            if c < 0:
                break
            if k == len(active):
                return k, 0.0
            donor = listed[c]
            enough = max(enough, _PERSIST * gain[c] * scale[c] if k else 0.0)
            scale[c] = 0.0
            for i in range(k):
                column[i] = block[i, c]
            _enter(root, k, column, reach[donor] ** 2, gain[c], z, goal, rotated, spare)
            active[k] = donor
            _entries(matrix, is_gram, target, lift, donor, listed, n_listed, block, k)
            k = _descend(root, block, active, k + 1, z, goal, rotated)
    return k, 0.0


@kernel
def _measure(
    matrix: Floats,
    is_gram: bool,
    target: int,
    norms: Floats,
    ridge: float,
    least_lift: float,
    reach: Floats,
) -> float:
    """Choose the lift, near the nearest donor's squared distance; set ``reach = sqrt(diag H)``."""
    own = matrix[target]
    if is_gram:
        own_norm = own[target]
        for j in range(len(reach)):
            reach[j] = norms[j] - 2 * own[j] + own_norm
    else:
        for j in range(len(reach)):
            total = 0.0
            for t in range(len(own)):
                total += (matrix[j, t] - own[t]) ** 2
            reach[j] = total
    nearest = np.inf
    for j in range(len(reach)):
        if reach[j] < nearest and j != target:
            nearest = reach[j]
    lift = max(nearest + ridge, least_lift)
    for j in range(len(reach)):
        reach[j] = np.sqrt(abs(reach[j]) + ridge + lift)
    return lift


@kernel
def _price(
    matrix: Floats,
    is_gram: bool,
    target: int,
    lift: float,
    ridge: float,
    active: Ints,
    z: Floats,
    k: int,
    residual: Floats,
    slope: Floats,
) -> None:
    """Set ``slope = H z - lift`` for every donor."""
    own = matrix[target]
    total = 0.0
    for i in range(k):
        total += z[i]
    shift = lift * (total - 1)
    if is_gram:
        for i in range(k):
            shift += z[i] * (own[target] - own[active[i]])
        for j in range(len(slope)):
            slope[j] = shift - total * own[j]
        for i in range(0, k - 3, 4):
            r0, r1, r2, r3 = active[i], active[i + 1], active[i + 2], active[i + 3]
            z0, z1, z2, z3 = z[i], z[i + 1], z[i + 2], z[i + 3]
            for j in range(len(slope)):
                pair = z0 * matrix[r0, j] + z1 * matrix[r1, j]
                slope[j] += pair + z2 * matrix[r2, j] + z3 * matrix[r3, j]
        for i in range(k - k % 4, k):
            row, weight = active[i], z[i]
            for j in range(len(slope)):
                slope[j] += weight * matrix[row, j]
    else:
        for t in range(len(own)):
            residual[t] = 0.0
        for i in range(k):
            row, weight = active[i], z[i]
            for t in range(len(own)):
                residual[t] += weight * (matrix[row, t] - own[t])
        for j in range(len(slope)):
            product = 0.0
            for t in range(len(own) if k else 0):
                product += (matrix[j, t] - own[t]) * residual[t]
            slope[j] = product + shift
    for i in range(k):
        slope[active[i]] += ridge * z[i]


@kernel
def _shortlist(slope: Floats, below: float, listed: Ints, lowest: Floats) -> int:
    """List the steepest donor of each residue class, which needs no sort, and count them."""
    lanes = len(listed)
    for c in range(lanes):
        lowest[c], listed[c] = below, -1
    for start in range(0, len(slope), lanes):
        part = slope[start : start + lanes]
        for c in range(len(part)):
            steeper = part[c] < lowest[c]
            listed[c] = start + c if steeper else listed[c]
            lowest[c] = part[c] if steeper else lowest[c]
    count = 0
    for c in range(lanes):
        listed[count] = listed[c]
        count += listed[c] >= 0
    return count


@kernel
def _entries(
    matrix: Floats,
    is_gram: bool,
    target: int,
    lift: float,
    donor: int,
    listed: Ints,
    n_listed: int,
    block: Floats,
    slot: int,
) -> None:
    """Set a row of ``block`` to the entries of H between one donor and the shortlist."""
    if is_gram:
        shift = lift + matrix[target, target] - matrix[target, donor]
        for c in range(n_listed):
            other = np.uint64(listed[c])
            block[slot, c] = matrix[donor, other] - matrix[target, other] + shift
    else:
        for c in range(n_listed):
            row, product = listed[c], 0.0
            for t in range(matrix.shape[1]):
                own = matrix[target, t]
                product += (matrix[donor, t] - own) * (matrix[row, t] - own)
            block[slot, c] = product + lift


@kernel
def _steepest(
    block: Floats,
    z: Floats,
    k: int,
    lift: float,
    scale: Floats,
    n_listed: int,
    enough: float,
    gain: Floats,
) -> int:
    """Set ``gain = -slope`` on the shortlist; the place of its best donor, or -1 if none gains."""
    for c in range(len(gain)):
        gain[c] = lift
    for i in range(k):
        weight = z[i]
        for c in range(len(gain)):
            gain[c] -= weight * block[i, c]
    best = -1
    for c in range(n_listed):
        if gain[c] * scale[c] > enough:
            best, enough = c, gain[c] * scale[c]
    return best


@kernel
def _apply_inverse(root: Floats, k: int, vector: Floats, rotated: Floats, out: Floats) -> float:
    """Set ``out = root root' vector`` and return ``vector . out``."""
    width = (k + _PAD - 1) // _PAD * _PAD
    for m in range(width):
        rotated[m] = 0.0
    for i in range(k):
        value = vector[i]
        for m in range(width):
            rotated[m] += value * root[i, m]
    for i in range(k):
        product = 0.0
        for m in range(width):
            product += root[i, m] * rotated[m]
        out[i] = product
    square = 0.0
    for m in range(width):
        square += rotated[m] ** 2
    return square


@kernel
def _enter(
    root: Floats,
    k: int,
    column: Floats,
    diagonal: float,
    gain: float,
    z: Floats,
    goal: Floats,
    rotated: Floats,
    solved: Floats,
) -> None:
    """Border the root with a donor, and set ``goal`` to the minimum without sign constraints.

    A donor that depends on the active ones gets a tiny pivot, and so pushes one of them out.
    """
    explained = _apply_inverse(root, k, column, rotated, solved)
    pivot = max(diagonal - explained, _DEPENDENT * diagonal)
    step, corner = gain / pivot, 1 / np.sqrt(pivot)
    for i in range(k):
        root[i, k] = -corner * solved[i]
        goal[i] = z[i] - step * solved[i]
    root[k, k], z[k], goal[k] = corner, 0.0, step


@kernel
def _descend(
    root: Floats, block: Floats, active: Ints, k: int, z: Floats, goal: Floats, mirror: Floats
) -> int:
    """Move ``z`` to ``goal``, dropping each donor that reaches zero; return how many stay."""
    while True:
        leaving, share = -1, 2.0
        for i in range(k):
            if goal[i] < 0 and z[i] < share * (z[i] - goal[i]):
                leaving, share = i, z[i] / (z[i] - goal[i])
        if leaving < 0:
            for i in range(k):
                z[i] = goal[i]
            return k
        for i in range(k):
            z[i] = max(z[i] + share * (goal[i] - z[i]), 0.0)
        _eliminate(root, k, leaving, goal, mirror)
        k -= 1
        active[leaving], z[leaving], goal[leaving] = active[k], z[k], goal[k]
        for c in range(block.shape[1]):
            block[leaving, c] = block[k, c]


@kernel
def _eliminate(root: Floats, k: int, leaving: int, goal: Floats, mirror: Floats) -> None:
    """Hold one donor at zero in ``goal``, and give its row of the root to the last donor.

    A Householder reflection turns that row into the last axis, which is then cut off.
    """
    last, width = k - 1, (k + _PAD - 1) // _PAD * _PAD
    square = 0.0
    for m in range(width):
        mirror[m] = root[leaving, m]
        square += mirror[m] ** 2
    norm = np.sqrt(square) if mirror[last] >= 0 else -np.sqrt(square)
    mirror[last] += norm
    pull, bend = goal[leaving] / square, 1 / (norm * mirror[last])
    for i in range(k):
        product = 0.0
        for m in range(width):
            product += root[i, m] * mirror[m]
        goal[i] -= pull * (product - norm * root[i, last])
        product *= bend
        for m in range(width):
            root[i, m] -= product * mirror[m]
        root[i, last] = 0.0
    for m in range(width):
        root[leaving, m] = root[last, m]
        root[last, m] = 0.0
