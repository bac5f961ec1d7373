"""Ridge regressions of any row on the other donors, all from one factorisation.

With the centred donors ``Z = U S V'`` and a penalty ``lam``, a treated row ``y`` has the weights
``U diag(s / (s^2 + lam)) V'y``. Donor j's weights on the others are ``-P[j] / P[j, j]``, where

    P = lam (Z Z' + lam I)^-1 = (I - U U') + U diag(lam / (s^2 + lam)) U'.

Both have the form ``(gains @ U' - outside) / pivot``, so one code path serves them, and no
donors-by-donors matrix is formed. Factorising Z, not its Gram matrix, keeps small penalties exact.
"""

import numpy as np

from scdask._arrays import Floats, Ints


class Factorised:
    """The regressions, with intercept, of B target rows of ``series`` (N, T) on its donors."""

    def __init__(self, series: Floats, n_donors: int, targets: Ints) -> None:
        self.targets = targets
        self.means = series.mean(axis=1, keepdims=True)
        centred = series - self.means
        self.basis, values, periods = np.linalg.svd(centred[:n_donors], full_matrices=False)
        values[values < values[0] * max(n_donors, series.shape[1]) * np.finfo(float).eps] = 0
        self.spectrum = values**2

        self.is_donor = targets < n_donors
        self.placebos = np.flatnonzero(self.is_donor)
        self.own = targets[self.placebos]
        self.periods = periods[values > 0]
        self.centred = centred[targets]
        self.loadings = self.centred @ periods.T * values
        self.loadings[self.placebos] = -self.basis[self.own]

        # The placebos' rows of I - U U'. A square U leaves nothing outside, not even rounding.
        self.outside = np.zeros((len(targets), n_donors))
        if n_donors > len(values):
            self.outside[self.placebos] = -self.basis[self.own] @ self.basis.T
            self.outside[self.placebos, self.own] += 1
        # The diagonal of a projection, as a sum of squares: no cancellation.
        self.outside_norm = np.einsum("bj,bj->b", self.outside, self.outside)

    def weights(self, penalties: Floats) -> Floats:
        """(B, J) for one positive penalty per target."""
        gains, pivots = self._solve(penalties)
        weights = (gains @ self.basis.T - self.outside) / pivots[:, None]
        weights[self.placebos, self.own] = 0
        return weights

    def squared_errors(self, held_out: Floats, grid: Floats) -> Floats:
        """(B, G) mean squared errors on other periods (N, T') for a grid (B, G) of penalties."""
        held_out = held_out - self.means
        donors = held_out[: len(self.basis)]
        projected = self.basis.T @ donors
        # A placebo weights itself by -1, so its own values are already among the donors'.
        offsets = held_out[self.targets]
        offsets[self.placebos] = self.outside[self.placebos] @ donors
        errors = np.empty(grid.shape)
        for column, penalties in enumerate(grid.T):
            gains, pivots = self._solve(penalties)
            gaps = offsets - gains @ projected
            errors[:, column] = np.einsum("bt,bt->b", gaps, gaps) / pivots**2
        return errors / held_out.shape[1]

    def leave_one_out_errors(self, grid: Floats) -> Floats:
        """(B, G) mean squared errors of refits without each period in turn, in closed form.

        With M the matrix that turns a series into its residual, such a gap is ``(M y)_t / M_tt``.
        Leaving a donor out of its own pool changes M by rank one.
        """
        rank, n_periods = self.periods.shape
        along, squares = self.centred @ self.periods.T, self.periods**2
        # What no penalty lets the donors fit. It is exactly nothing if they span every period.
        incomplete = rank < n_periods - 1
        beyond = (self.centred - along @ self.periods) * (incomplete & ~self.is_donor)[:, None]
        beyond_diagonal = (1 - 1 / n_periods - squares.sum(axis=0)).clip(0) * incomplete
        errors = np.empty(grid.shape)
        for column, penalties in enumerate(grid.T):
            unfitted = penalties[:, None] / (self.spectrum[:rank] + penalties[:, None])
            residuals = beyond + (along * unfitted) @ self.periods
            divisors = (beyond_diagonal + unfitted @ squares) * self._solve(penalties)[1][:, None]
            divisors += residuals**2 * (self.is_donor / penalties)[:, None]
            errors[:, column] = ((residuals / divisors) ** 2).mean(axis=1)
        return errors

    def _solve(self, penalties: Floats) -> tuple[Floats, Floats]:
        gains = self.loadings * np.where(self.is_donor, penalties, 1.0)[:, None]
        gains /= self.spectrum + penalties[:, None]
        diagonal = self.outside_norm + np.einsum("bk,bk->b", gains, self.loadings)
        return gains, np.where(self.is_donor, diagonal, 1.0)
