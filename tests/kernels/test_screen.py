"""The screen's updates against a direct solve, and its marks against a plain count."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scdask.kernels._compile.jit import kernel
from scdask.kernels.structural import sweep
from scdask.kernels.structural.screen import (
    WORD,
    Regression,
    donor_rows,
    flip,
    mark_weak,
    new_screen,
    reset,
)

RIDGE = 0.7


@kernel
def flip_and_mark(screen, flips, limit):
    reset(screen, flips[:0])
    for donor in flips:
        flip(screen, donor)
    mark_weak(screen, limit)


@kernel
def weak_run(marks, donors, at, stride):
    return sweep._weak_run(marks, donors, at, stride)


def bits_of(words):
    return np.unpackbits(words.view(np.uint8), bitorder="little").astype(bool)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("n_donors", [9, WORD, 2 * WORD + 3])
def test_flips_agree_with_a_direct_solve(n_donors, stored):
    rng = np.random.default_rng(n_donors)
    design, target = rng.normal(size=(n_donors, 20)), rng.normal(size=20)
    gram, moments, padded = design @ design.T, design @ target, donor_rows(n_donors, n_donors)
    padded[:, :n_donors] = gram
    kept = padded if stored else np.empty((0, 0))
    screen = new_screen(Regression(design, kept, gram.diagonal().copy(), moments, RIDGE), 9)
    last = n_donors - 1
    flip_and_mark(screen, np.array([3, last, 0, 5, 3, 7, 1, 0, 3, 7]), 0.5)

    members = screen.members[: screen.size[0]]
    assert sorted(members) == [1, 3, 5, last]
    inverse = np.linalg.inv(gram[np.ix_(members, members)] + RIDGE * np.eye(4))
    schur = gram.diagonal() + RIDGE - ((gram[:, members] @ inverse) * gram[:, members]).sum(axis=1)
    score = moments - gram[:, members] @ inverse @ moments[members]
    outside = ~np.isin(np.arange(n_donors), members)
    assert_allclose(screen.weights[:4], inverse @ moments[members])
    assert_allclose(screen.schur[:n_donors][outside], schur[outside])
    assert_allclose(screen.score[:n_donors][outside], score[outside])
    weak = outside & (score**2 / schur < 0.5)
    assert_array_equal(np.flatnonzero(bits_of(screen.weak)), np.flatnonzero(weak))


@pytest.mark.parametrize("stride", [1, -1])
@pytest.mark.parametrize("share", [0.0, 0.9, 1.0])
def test_a_run_passes_over_marked_donors_only(stride, share):
    marked = np.random.default_rng(0).random(3 * WORD) < share
    marks = np.packbits(marked, bitorder="little").view(np.int64)
    donors = np.delete(np.arange(5, 3 * WORD - 5), 80)  # a piece of a placebo's pool
    assert weak_run(marks, donors, -1, stride) == weak_run(marks, donors, len(donors), stride) == 0
    for at, donor in enumerate(donors):
        ahead = donors[at::stride]
        longest = np.cumprod(marked[ahead] & (ahead // WORD == donor // WORD)).sum()
        run = weak_run(marks, donors, at, stride)
        assert run <= longest
        if donor // WORD != donors[80] // WORD:
            assert run == longest
