"""Synthetic difference-in-differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from scdask._arrays import Floats, Ints
from scdask.kernels.simplex import SOLVED
from scdask.methods._shared.linear import linear_fits, pool_sums, without_level
from scdask.methods._solvers.simplex import (
    Block,
    gram_matrix,
    least_lifts,
    simplex_cost,
    simplex_weights,
)
from scdask.methods.base import Cost, Fits, Method, Sample


@dataclass(frozen=True, kw_only=True)
class SDID(Method):
    """Ridge-penalised simplex weights on the donors, and simplex weights on the fitted periods.

    The intercept is the target's gap averaged with the periods' weights, so the mean effect over
    the treated window is the paper's estimate for one treated unit.
    """

    name: ClassVar[str] = "sdid"

    @property
    def min_history(self) -> int:
        return 3

    def cost(self, n_donors: int, n_fitted: int) -> Cost:
        plain, cells = simplex_cost(n_donors, n_fitted), n_donors * n_fitted
        each = 1e-4 + (3e-8 if n_donors > 8 * n_fitted else 5e-9) * cells
        return Cost(2 * plain.setup_seconds, each, plain.shared_bytes + 150 * cells)

    def fit(self, sample: Sample, targets: Ints) -> Fits:
        # The paper's zeta^2 is the noise variance times the root of the treated cells' count.
        zeta_squared = np.sqrt(max(1, sample.scored.sum())) * _noise_variances(sample, targets)
        rows = without_level(sample.history)
        ridges = sample.n_fitted * zeta_squared
        weights, failures = simplex_weights(rows, sample.n_donors, targets, ridges)
        periods, period_failures = _period_weights(sample, targets)
        gaps = sample.history[targets] - weights @ sample.history[: sample.n_donors]
        intercept = np.einsum("bt,bt->b", periods, gaps)
        return linear_fits(sample, weights, intercept, failures=period_failures | failures)


def _noise_variances(sample: Sample, targets: Ints) -> Floats:
    """The variance of the one-period changes in each target's pool."""
    changes = np.diff(sample.history[: sample.n_donors], axis=1)
    changes -= np.median(changes[:, 0])
    count = changes.shape[1] * (sample.n_donors - (targets < sample.n_donors))
    total = pool_sums(changes.sum(axis=1), targets)
    squares = pool_sums(np.einsum("jt,jt->j", changes, changes), targets)
    return np.maximum(squares - total**2 / count, 0) / (count - 1)


def _period_weights(sample: Sample, targets: Ints) -> tuple[Floats, dict[int, str]]:
    """(B, T0) weights under which each pool's past is most like its treated window."""
    n_donors, n_fitted = sample.n_donors, sample.n_fitted
    weights = np.full((len(targets), n_fitted), 1 / n_fitted)
    failures: dict[int, str] = {}
    if not sample.scored.any():
        return weights, failures
    window = sample.future[:, sample.scored].mean(axis=1, keepdims=True)
    # A row for each period, and last the window, which is the origin: the sum to one allows it.
    points = np.vstack([(sample.history[:n_donors] - window).T, np.zeros(n_donors)])
    pending = np.ones(len(targets), dtype=bool)
    placebos = np.flatnonzero(targets < n_donors)
    if len(placebos) > 10 and n_fitted <= 2 * n_donors:
        block = _without_each(without_level(points), targets[placebos])
        weights[placebos], pending[placebos] = block.weights, block.status != SOLVED
    left_out = np.minimum(targets, n_donors)  # all treated units have one pool
    for donor in np.unique(left_out[pending]):
        pool = without_level(points[:, np.arange(n_donors) != donor])
        found, failed = simplex_weights(pool, n_fitted, np.array([n_fitted]))
        weights[left_out == donor] = found
        failures |= {int(b): failed[0] for b in np.flatnonzero(left_out == donor) if failed}
    return weights, failures


def _without_each(centred: Floats, donors: Ints) -> Block:
    """The periods' weights without each of these donors, from one Gram matrix over all of them.

    A search is left unfinished if its weights tie, or if its downdate would lose digits.
    """
    n_fitted, n_donors = len(centred) - 1, centred.shape[1]
    origins = np.full(len(donors), n_fitted)
    block = Block(n_fitted, n_donors, least_lifts(centred, origins[:1]).repeat(len(donors)))
    # The factor allows for the move of the other donors' mean.
    own = centred[:n_fitted, donors].T * np.sqrt(n_donors / (n_donors - 1))
    block.solve(
        gram_matrix(centred), origins, is_gram=True, downdates=dict(enumerate(own[:, None]))
    )
    return block
