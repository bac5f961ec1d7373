"""Weighted ridge regressions of any row on the other donors, from one eigendecomposition.

Let Z hold the donors, centred and multiplied by the roots of the periods' weights, and write
``Z Z' = G G'`` with orthogonal columns of squared length s. For a penalty lam,

    P = lam (Z Z' + lam I)^-1 = I - G diag(1 / (s + lam)) G'.

Donor i's errors, when it is fitted on the others, are ``(P X)_i / P_ii`` for any later values X.
Taking donor j out of the pool as well changes P by ``-P_j P_j' / P_jj``.
"""

from collections.abc import Iterator

import numpy as np

from scdask._arrays import Floats, Ints

_NEGLIGIBLE = 1e-13  # of the largest eigenvalue


class WeightedRidge:
    """For `series` (N, T) whose first J rows are the donors, and period weights that sum to 1."""

    def __init__(self, series: Floats, n_donors: int, period_weights: Floats) -> None:
        self.means = series @ period_weights
        used = np.flatnonzero(period_weights)
        rows = (series[:, used] - self.means[:, None]) * np.sqrt(period_weights[used])
        donors = rows[:n_donors]
        if n_donors >= len(used):
            squares, axes = np.linalg.eigh(donors.T @ donors)
            self._scores = rows @ axes
        else:
            squares, basis = np.linalg.eigh(donors @ donors.T)
            kept = squares > _NEGLIGIBLE * squares[-1]
            squares, basis, lengths = squares[kept], basis[:, kept], np.sqrt(squares[kept])
            treated = rows[n_donors:] @ donors.T @ basis / lengths
            self._scores = np.vstack([basis * lengths, treated])
        self._squares, self._donors = squares, self._scores[:n_donors]

    def weights(self, targets: Ints, penalties: Floats, shares: Floats) -> Floats:
        """(B, J) each target's weights, averaged over G penalties with the `shares` (B, G)."""
        scores, gains = self._scores[targets], self._gains(penalties)
        placebos = np.flatnonzero(targets < len(self._donors))
        pivots = np.ones(shares.shape)
        pivots[placebos] -= scores[placebos] ** 2 @ gains.T
        weights: Floats = (scores * ((shares / pivots) @ gains)) @ self._donors.T
        weights[placebos, targets[placebos]] = 0
        return weights

    def errors(
        self, later: Floats, judges: Ints, absent: Ints, penalties: Floats
    ) -> Iterator[Floats]:
        """For each penalty, K donors' mean squared errors (K, 1 + A) on `later` values (J, T1).

        The first column is for the whole pool, and each other for the pool less an absent donor.
        """
        later = later - self.means[: len(later), None]
        projected, gains = self._donors.T @ later, self._gains(penalties)
        judging, lacking = self._donors[judges], self._donors[absent]
        pivots, their_pivots = (1 - gains @ (rows**2).T for rows in (judging, lacking))
        itself = np.nonzero(judges[:, None] == absent)
        for gain, pivot, their_pivot in zip(gains, pivots, their_pivots, strict=True):
            fitted = gain[:, None] * projected
            own, theirs = later[judges] - judging @ fitted, later[absent] - lacking @ fitted
            links = (judging * gain) @ lacking.T  # -P_ij
            links[itself] = 0
            pull, squares = links / their_pivot, np.square(own).sum(axis=1)
            moved = pull * (2 * own @ theirs.T + pull * np.square(theirs).sum(axis=1))
            without = (squares[:, None] + moved) / (pivot[:, None] - pull * links) ** 2
            yield np.column_stack([squares / pivot**2, without.clip(0)]) / later.shape[1]

    def _gains(self, penalties: Floats) -> Floats:
        return 1 / (self._squares + penalties[:, None])
