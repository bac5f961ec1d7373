"""The running sums give what the whole covariance matrix of the studies would."""

import numpy as np
import pytest

from scdask.inference import dependence
from scdask.inference.pool_members import Members, Outline

N_STUDIES, N_PERIODS, HORIZON, SPAN = 30, 60, 6, 2


def random_pool(seed):
    rng, periods = np.random.default_rng(seed), np.arange(N_PERIODS)
    units = np.unique(rng.integers(14, size=N_STUDIES), return_inverse=True)[1]
    starts = rng.choice([44, 46, 47, 53], N_STUDIES)
    ends = starts + np.append(HORIZON, rng.integers(1, HORIZON, N_STUDIES - 1)) - 1
    gaps = rng.normal(size=(N_STUDIES, N_PERIODS)) + rng.normal(size=N_PERIODS)
    is_hole = (rng.random(gaps.shape) < 0.15) & (periods != starts[:, None])
    gaps[is_hole | (periods > ends[:, None])] = np.nan
    members = Members(units, starts, gaps, gaps, periods < starts[:, None])
    n_scored = np.count_nonzero(~np.isnan(members.gaps_at(range(HORIZON))), axis=1)
    return Outline(units, starts, ends, np.ones(N_STUDIES), n_scored), members


def slow_ratios(members):
    before = np.where(members.untreated, members.errors, np.nan)[:, : members.start.max()]
    errors = np.nan_to_num(before) / np.sqrt((~np.isnan(before)).sum(axis=1, keepdims=True))
    smoothed = np.array([np.convolve(row, np.ones(SPAN), "valid") for row in errors])
    scored = 1.0 * (~members.untreated & ~np.isnan(members.gaps))
    same_unit = members.unit[:, None] == members.unit

    def ratio(weights, rows, is_own):
        covariance = (weights @ weights.T) * (rows @ rows.T)
        own = covariance[is_own].sum()
        return covariance.sum() / own if own else 1

    means = scored / scored.sum(axis=1, keepdims=True)
    since_start = np.arange(N_PERIODS) - members.start[:, None]
    itself = np.eye(N_STUDIES, dtype=bool)
    lags = [ratio(scored * (since_start == lag), errors, itself) for lag in range(HORIZON)]
    return [ratio(means, smoothed, same_unit), ratio(scored, smoothed, same_unit), *lags]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bytes_a_turn", [2**28, 2**14])
def test_sums_over_batches_and_turns_match_the_matrix(seed, bytes_a_turn, monkeypatch):
    monkeypatch.setattr(dependence, "_BYTES_A_TURN", bytes_a_turn)
    outline, members = random_pool(seed)
    sums = dependence.Dependence(outline, history=20 * SPAN)
    assert (sums.turns > 1) == (bytes_a_turn < 2**28)
    for _ in range(sums.turns):
        for first in range(0, N_STUDIES, 7):
            batch = members[first : first + 7]
            sums.add(batch, ~np.isnan(batch.gaps_at(range(HORIZON))))
        sums.end_turn()
    np.testing.assert_allclose(sums.ratios(), slow_ratios(members))
