"""The rating of sets against direct regressions, and the search against trying every set."""

from itertools import combinations

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from scdask.analysis.markets.search import SetSearch, varied
from scdask.methods._solvers import group_ridge
from scdask.methods._solvers.group_ridge import GroupRidge

NOBODY = np.zeros(0, np.int64)


def sales(n_units, n_periods):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(n_units, 3)) @ rng.normal(size=(3, n_periods))
    noise = rng.uniform(0.3, 2, (n_units, 1)) * rng.normal(size=(n_units, n_periods))
    return rng.uniform(20, 60, (n_units, 1)) + common + noise


@pytest.mark.parametrize(("n_units", "n_periods"), [(12, 53), (40, 20)])
def test_errors_are_those_of_direct_ridge_regressions(monkeypatch, n_units, n_periods):
    """The first two units are no donors, and the others spill over in pairs."""
    monkeypatch.setattr(group_ridge, "_PENALTIES", np.array([0.05]))
    units = sales(n_units, n_periods)
    donors, pairs = units[2:], np.arange(n_units) // 2
    kin = [np.flatnonzero(pairs[2:] == pair) for pair in pairs]
    ridge, groups = GroupRidge(units, donors, kin), np.array([[0, 1], [0, 5], [4, 5], [3, 9]])
    for group, error in zip(groups, ridge.errors(groups), strict=True):
        total, pool = units[group].sum(axis=0), donors[~np.isin(pairs[2:], pairs[group])].T
        gaps = []
        for test in np.array_split(np.arange(n_periods), 5):
            train = np.delete(np.arange(n_periods), test)
            model = make_pipeline(StandardScaler(), Ridge(0.05 * len(train)))
            gaps += list(total[test] - model.fit(pool[train], total[train]).predict(pool[test]))
        np.testing.assert_allclose(ridge.gaps(group), gaps, atol=1e-8)
        assert error == pytest.approx(np.sqrt(np.mean(np.square(gaps))))


@pytest.mark.parametrize("fixed", [NOBODY, np.array([0])], ids=["free", "one included"])
def test_growing_and_swapping_come_close_to_the_best_of_all_sets(fixed):
    units = sales(30, 80)
    ridge = GroupRidge(units, units, list(np.arange(30)[:, None]))

    def merit(sets):
        return ridge.errors(sets) / units.mean(axis=1)[sets].sum(axis=1)

    free = np.arange(len(fixed), 30)
    every = np.array([[*fixed, *rest] for rest in combinations(free, 5 - len(fixed))])
    seeds = every[:1, len(fixed) :]
    whole, quick = SetSearch(merit, fixed, free, 5), SetSearch(merit, fixed, free, 5)
    assert whole.run(len(every), seeds)[0].tolist() == every[merit(every).argmin()].tolist()
    found = quick.run(5000, seeds)
    assert quick.n_rated < whole.n_rated / 3
    assert merit(found[:1]) <= np.sort(merit(every))[2]
    assert len(np.unique(found, axis=0)) == len(found)
    assert all(len(set(members)) == 5 for members in found)


def test_a_shortlist_prefers_sets_that_differ():
    sets = np.array([[0, 1, 2], [0, 1, 3], [0, 4, 5], [0, 1, 4], [6, 7, 8]])
    assert varied(sets, 3, most_shared=1) == [0, 2, 4]
    assert varied(sets, 4, most_shared=1) == [0, 2, 4, 1]
