import numpy as np
import pytest

from scdask.kernels._compile.lanes import padded_zeros
from scdask.kernels.path_errors import squared_gaps


@pytest.mark.parametrize("n_apart", [0, 2])
@pytest.mark.parametrize(("n_steps", "n_periods"), [(1, 1), (5, 8), (6, 9), (13, 23)])
def test_the_sums_are_those_of_stored_predictions(n_steps, n_periods, n_apart):
    rng = np.random.default_rng(0)

    def series(count):
        rows = padded_zeros(count, n_periods)
        rows[:, :n_periods] = rng.normal(size=(count, n_periods))
        return rows

    shared, observed = series(7), series(3)
    apart = series(3 * n_apart).reshape(3, n_apart, shared.shape[1])
    entries, itself = rng.normal(size=(3, n_steps, 7)), rng.normal(size=(3, 7))
    sums = np.empty((3, n_steps))
    squared_gaps(entries, shared.copy(), apart, itself, observed, sums)
    for b in range(3):
        others = np.vstack([shared[: 7 - n_apart], apart[b]]) - np.outer(itself[b], observed[b])
        gaps = observed[b] - entries[b] @ others
        np.testing.assert_allclose(sums[b], (gaps**2).sum(axis=1), rtol=1e-11)
