import numpy as np
import pytest

from scdask._errors import InputError
from scdask.methods._shared.linear import other_donors
from scdask.methods._solvers import held_out
from scdask.methods._solvers.simplex import simplex_weights
from scdask.methods.ascm import ASCM
from tests.methods.pools import PANELS, centred, each_fit, factor_panel, fit_all, sample_of


def direct_weights(past, target, penalties):
    """The paper's closed form, one row for each penalty."""
    simplex = simplex_weights(np.vstack([past, target]), len(past), np.array([len(past)]))[0][0]
    left, singular, right = np.linalg.svd(past - past.mean(axis=0), full_matrices=False)
    shrunk = singular / (singular**2 + penalties[:, None])
    return simplex + shrunk * (right @ (target - simplex @ past)) @ left.T


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", [name for name in PANELS if name != "giant"])
def test_a_fixed_penalty_gives_the_closed_form(name, intercept):
    for target, donors, weights, _ in each_fit(ASCM(penalty=2, intercept=intercept), PANELS[name]):
        past = donors[:, : len(target)]
        problem = (centred(past), centred(target)) if intercept else (past, target)
        np.testing.assert_allclose(weights, direct_weights(*problem, np.array([2]))[0], atol=1e-9)
        assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", [name for name in PANELS if name != "two donors"])
def test_cross_validation_equals_a_loop_of_refits(name):
    for target, donors, weights, _ in each_fit(ASCM(), PANELS[name]):
        past = donors[:, : len(target)]
        penalties = np.linalg.norm(past - past.mean(axis=0), 2) ** 2 * np.logspace(0, -8, 21)
        errors = []
        for t in range(len(target) - 1):
            refit = direct_weights(np.delete(past, t, axis=1), np.delete(target, t), penalties)
            errors.append((refit @ past[:, t] - target[t]) ** 2)
        means, spread = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1)
        allowed = means.min() + spread[means.argmin()] / np.sqrt(len(errors))
        expected = direct_weights(past, target, penalties[means <= allowed])[0]
        np.testing.assert_allclose(weights, expected, atol=1e-7, rtol=1e-7)


def assert_refits_are_fresh_fits(rows, n_donors, targets, periods):
    weights, failures = simplex_weights(rows, n_donors, targets)
    in_pool = other_donors(n_donors, targets)
    refits = list(held_out.held_out_refits(rows, targets, in_pool, weights, periods, failures))
    assert not failures
    for h, period in enumerate(periods):
        expected = simplex_weights(np.delete(rows, period, axis=1), n_donors, targets)[0]
        found = np.zeros_like(expected)
        for row, refit in zip(found, refits, strict=True):
            row[refit.donors] = refit.weights[h]
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("name", PANELS)
def test_refits_without_a_period_equal_fresh_fits(name, monkeypatch):
    monkeypatch.setattr(held_out, "HELD_CELLS", 200)  # several batches of targets
    rows = PANELS[name] - PANELS[name][0]
    assert_refits_are_fresh_fits(rows, len(rows) - 2, np.arange(len(rows)), np.arange(4))


@pytest.mark.parametrize("targets", [[120], [*range(0, 121, 10)]])
def test_a_shortlist_grows_until_no_refit_must_start_afresh(targets, monkeypatch):
    monkeypatch.setattr(held_out, "_SPARE_DONORS", 2)
    monkeypatch.setattr(held_out, "_ROUNDS", 9)
    monkeypatch.delattr(held_out, "simplex_weights")
    rows = factor_panel(121, 60) - 12
    assert_refits_are_fresh_fits(rows, 120, np.array(targets), np.arange(0, 60, 3))


@pytest.mark.parametrize("options", [{"penalty": 0}, {"holdouts": 1}])
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError, match=f"ascm: {next(iter(options))} must be"):
        ASCM(**options)


def test_a_short_history_holds_out_every_period_by_default():
    sample = sample_of(PANELS["wide"])
    default, every = fit_all(ASCM(), sample), fit_all(ASCM(holdouts="all"), sample)
    np.testing.assert_array_equal(default.weights, every.weights)
    assert not np.allclose(fit_all(ASCM(holdouts=2), sample).weights, every.weights)
