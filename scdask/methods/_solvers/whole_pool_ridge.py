"""Weighted ridge regressions for treated rows alone, which need no eigenvectors.

With Z as in `weighted_ridge`, a row y has the weights ``Z (Z'Z + lam I)^-1 y``. Once
``Z'Z = Q T Q'`` with T tridiagonal, a fifth of the work of its eigenvectors, each penalty takes one
pass over T.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from scdask._arrays import Floats, Ints, Mask

_BLOCK = 16  # columns that LAPACK reduces at a time
_LEAST_PENALTY = 1e-4  # below it, rounding along the null space of Z would show in the weights
_MOST_PERIODS = 1.5  # for each donor, beyond which the donors' own eigenvectors are cheaper


def suits_whole_pool(n_donors: int, n_fitted: int, penalties: Floats) -> bool:
    return n_fitted <= _MOST_PERIODS * n_donors and bool(penalties.min() >= _LEAST_PENALTY)


class WholePoolRidge:
    """A `WeightedRidge` from which no donor is ever absent.

    `products` (T, T) are those of the periods over the donors, before any weighting.
    """

    def __init__(
        self, series: Floats, n_donors: int, period_weights: Floats, products: Floats
    ) -> None:
        self.means = series @ period_weights
        self._series, self._donors = series, series[:n_donors]
        self._used = used = _span(period_weights)
        self._roots = np.sqrt(period_weights[used])
        crossed = products @ period_weights
        shifts = crossed[used] - crossed @ period_weights / 2
        gram = products[used, used] - shifts
        gram -= shifts[:, None]
        gram *= np.outer(self._roots, self._roots)
        packed, self._diagonal, self._beside, self._scales, _ = lapack.dsytrd(
            gram.T, lower=True, lwork=_BLOCK * len(gram), overwrite_a=True
        )
        self._reflectors = np.asfortranarray(packed[1:, :-1])

    def weights(self, targets: Ints, penalties: Floats, shares: Floats) -> Floats:
        """(B, J) each target's weights, averaged over G penalties with the `shares` (B, G)."""
        own = self._rotate(self._columns(targets), "T")
        mean = sum(
            self._solve(penalty, own) * share
            for penalty, share in zip(penalties, shares.T, strict=True)
        )
        duals = self._roots * self._rotate(np.asarray(mean), "N").T
        means = self.means[: len(self._donors)]
        return np.asarray(duals @ self._donors[:, self._used].T - np.outer(duals.sum(1), means))

    def errors(
        self, later: Floats, judges: Ints, absent: Mask, penalties: Floats
    ) -> Iterator[Floats]:
        """For each penalty, K donors' mean squared errors (K, 1) on `later` values (J, T1)."""
        assert len(absent) == 0
        means = self.means[: len(later)]
        later = later - means[:, None]
        projected = self._roots[:, None] * (self._donors[:, self._used].T @ later - means @ later)
        rotated = self._rotate(np.hstack([self._columns(judges), projected]), "T")
        judging, projected = map(np.ascontiguousarray, np.hsplit(rotated, [len(judges)]))
        for penalty in penalties:
            solved = self._solve(penalty, judging)
            pivots = 1 - np.einsum("tk,tk->k", judging, solved)
            gaps = later[judges] - solved.T @ projected
            yield (np.einsum("ks,ks->k", gaps, gaps) / pivots**2)[:, None] / later.shape[1]

    def _columns(self, rows: Ints) -> Floats:
        """(n, rows) these rows, centred and weighted like those of Z."""
        return ((self._series[rows, self._used] - self.means[rows, None]) * self._roots).T

    def _rotate(self, columns: Floats, transpose: str) -> Floats:
        """Q ("N") or Q' ("T") times the columns. Q leaves the first entry alone."""
        rotated = columns.copy()
        if len(columns) > 1:
            # With the least memory, LAPACK forms no blocks, which few columns would not repay.
            count = columns.shape[1]
            work = count if count < _BLOCK else 64 * (count + 65)
            factors = self._reflectors, self._scales
            rotated[1:] = lapack.dormqr("L", transpose, *factors, columns[1:], work)[0]
        return rotated

    def _solve(self, penalty: float, sides: Floats) -> Floats:
        from scdask.kernels.shifted import solve_shifted

        return solve_shifted(self._diagonal, self._beside, float(penalty), sides)


def _span(period_weights: Floats) -> slice:
    """The periods from the first that has weight to the last."""
    used = np.flatnonzero(period_weights)
    return slice(used[0], used[-1] + 1)
