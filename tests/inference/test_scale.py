import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import KFold, cross_val_predict

import scdask
from tests.samples import CALIFORNIA, PROP99, assert_same_tables, factor_array


def study(array, **options):
    return scdask.placebo(array, treated="s000", start=array.sizes["day"] - 4, **options)


def regression(array):
    return array.values[1:, :-4].T, array.values[0, :-4]


@pytest.mark.parametrize(("n_days", "scale"), [(29, "auto"), (84, "holdout")])
def test_the_scale_is_the_error_of_five_refits(n_days, scale):
    array = factor_array(20, n_days)
    features, outcome = regression(array)
    gaps = outcome - cross_val_predict(Ridge(), features, outcome, cv=KFold(5))
    found = study(array, method=Ridge(), scale=scale).summary
    assert found["scale"][0] == pytest.approx(np.sqrt(np.mean(gaps**2)))


def test_a_long_history_takes_the_error_of_the_tuning():
    array = factor_array(10, 104)
    model = LassoCV(cv=KFold(5), tol=1e-12, max_iter=10**6).fit(*regression(array))
    found = study(array, method="lasso:standardize=false,patience=none").summary
    assert found["scale"][0] == pytest.approx(np.sqrt(model.mse_path_.mean(axis=1).min()), 1e-5)


@pytest.mark.parametrize("method", ["ridge", "pcr", "enet", "blend"])
def test_every_tuned_error_is_near_that_of_refits(method):
    array = factor_array(30, 104)
    tuned = study(array, method=method).placebos
    refitted = study(array, method=f"{method}:split=random", scale="holdout").placebos
    assert (tuned["scale"] > tuned["pre_rmspe"]).mean() > 0.9
    assert (tuned["scale"] / refitted["scale"]).median() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("method", "n_days"), [("did", 24), ("adh", 84), ("bsts:draws=50", 24)])
def test_a_fit_that_does_not_mislead_keeps_its_own_error(method, n_days):
    array = factor_array(8, n_days)
    assert_same_tables(study(array, method=method), study(array, method=method, scale="fit"))


@pytest.mark.parametrize("cutoff", [None, 2])
def test_the_classic_counts_do_not_depend_on_it(cutoff):
    options = {**CALIFORNIA, "method": ["adh", "lasso", "ridge"], "max_rmspe_ratio": cutoff}
    fit, holdout = (scdask.placebo(PROP99, **options, scale=s) for s in ("fit", "holdout"))
    same = ["effect", "p_ratio", "n_larger", "n_placebos", "pre_rmspe"]
    pd.testing.assert_frame_equal(fit.summary[same], holdout.summary[same])
    assert (holdout.summary["scale"] >= fit.summary["scale"] * (1 - 1e-9)).all()
    assert holdout.summary["scale"][0] > 1.2 * fit.summary["scale"][0]
    [drawn] = holdout.plot("gaps").collections
    assert len(drawn.get_paths()) == holdout.summary["n_placebos"][0]


def test_the_closest_fits_no_longer_raise_the_alarms():
    array = factor_array(50, 24, n_products=16)
    array[:] = np.random.default_rng(0).poisson(array / 10)
    options = {"length": 4, "history": 20, "windows": 1, "level": 0.9}
    default, fit = (scdask.power(array, **options, scale=s).windows for s in ("auto", "fit"))
    closest = (default["pre_rmspe"] / default["scale"]).rank(pct=True) <= 0.2
    assert (fit["p_value"][closest] <= 0.1).mean() > 0.25
    assert (default["p_value"][closest] <= 0.1).mean() < 0.17


def test_bands_are_on_that_scale():
    result = scdask.placebo(factor_array(30, 21), treated="s000", start=20, level=0.8)
    last, ends = result.series.iloc[-1], result.summary[["lower", "upper"]].iloc[0]
    assert_allclose([last["gap_lower"], last["gap_upper"]], ends, rtol=1e-6)
