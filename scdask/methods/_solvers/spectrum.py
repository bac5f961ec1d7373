"""The singular value decomposition of a pool, which the pool's placebos share."""

from dataclasses import dataclass

import numpy as np

from scdask._arrays import Floats, Mask

NEGLIGIBLE = 1e-24
"""Squared singular values below this share of the largest are rounding."""


@dataclass(frozen=True)
class Spectrum:
    """``rows = left * sqrt(squares) @ right``, without the null space: rank R."""

    left: Floats
    """(J, R)"""
    squares: Floats
    """(R,) in falling order."""
    right: Floats
    """(R, T)"""

    @classmethod
    def of(cls, rows: Floats, n_leading: int | None = None) -> "Spectrum":
        """Decompose the rows; ``n_leading`` says how many values must keep all their digits."""
        if n_leading is not None and n_leading + 1 < min(rows.shape):
            quick = cls._from_gram(rows, n_leading)
            if quick is not None:
                return quick
        left, singular, right = np.linalg.svd(rows, full_matrices=False)
        kept = singular**2 > NEGLIGIBLE * singular[0] ** 2
        return cls(left[:, kept], singular[kept] ** 2, right[kept])

    @classmethod
    def _from_gram(cls, rows: Floats, n_leading: int) -> "Spectrum | None":
        """Three times quicker than an SVD, but None unless the squaring costs few digits."""
        tall = len(rows) > rows.shape[1]
        squares, vectors = np.linalg.eigh(rows.T @ rows if tall else rows @ rows.T)
        rank = np.count_nonzero(squares > 1e-14 * squares[-1])
        squares, vectors = squares[::-1][:rank], np.ascontiguousarray(vectors[:, ::-1][:, :rank])
        if rank <= n_leading or squares[n_leading] < 1e-6 * squares[0]:
            return None
        if squares[-1] < 1e-9 * squares[0]:
            return None
        scaled = vectors / np.sqrt(squares)
        if tall:
            return cls(rows @ scaled, squares, vectors.T)
        return cls(vectors, squares, scaled.T @ rows)

    def downdate(self, loadings: Floats, count: int, n_steps: int = 0) -> tuple[Floats, Floats]:
        """The leading squares (B, count) without each donor, given its (B, R) row of ``left``.

        Also (B, n_steps, R): what each component adds to the weights, as multiples of ``left``,
        when that donor is regressed on it. The donor's own weight is to be ignored.
        """
        from scdask.kernels.secular import leave_out

        roots = np.zeros((len(loadings), count))
        steps = np.zeros((len(loadings), n_steps, len(self.squares)))
        if len(self.squares):
            poles = np.append(self.squares / self.squares[0], 0.0)
            roots[:, : len(poles)] = poles[:count]
            leave_out(poles, np.ascontiguousarray(loadings), outside(loadings), roots, steps)
            roots *= self.squares[0]
        return roots, steps


def outside(loadings: Floats) -> Floats:
    """One less each donor's leverage: 0 for a donor that the others cannot reproduce."""
    rest = 1 - np.einsum("...r,...r->...", loadings, loadings)
    return np.where(rest > 1e-13, rest, 0.0)


def dominates(loadings: Floats) -> Mask:
    """Whether each donor is a component by itself, so that a downdate would cancel its digits."""
    return np.asarray(np.max(loadings**2, axis=-1, initial=0) > 1 - 1e-4)
