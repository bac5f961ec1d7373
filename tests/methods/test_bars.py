"""The pieces of a downdate, against dense algebra."""

import numpy as np
import pytest

from scdask.methods._solvers.bars import largest_left, lost_rows


@pytest.mark.parametrize("n_rows", [6, 30])
def test_lost_rows_and_the_largest_eigenvalue_that_they_leave(n_rows):
    rows = np.random.default_rng(0).normal(size=(n_rows, 8))
    rows -= rows.mean(axis=0)
    squares, axes = np.linalg.eigh(rows.T @ rows)
    left_out = np.arange(n_rows) < np.array([[3], [0], [1], [4]])
    lost = lost_rows(rows, left_out)
    for out, own, largest in zip(left_out, lost, largest_left(squares, lost @ axes), strict=True):
        expected = np.cov(rows[~out].T, bias=True) * (~out).sum()
        np.testing.assert_allclose(rows.T @ rows - own.T @ own, expected, atol=1e-12)
        assert largest == pytest.approx(np.linalg.eigvalsh(expected)[-1], rel=1e-11)
