import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Lasso, LogisticRegression, PoissonRegressor, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler
from sklearn.svm import SVR

from scdask import InputError
from scdask._notes import Note
from scdask.methods.registry import resolve
from scdask.methods.regressor import Regressor
from tests.methods.cohorts import factor_sample, fit_all, pool_of, regression_of

SAMPLE = factor_sample(5, 30)
DONORS = np.hstack([SAMPLE.history[:5], SAMPLE.future])


class Fussy(Ridge):
    """Raises for the first unit, warns for the second and predicts NaN for the third."""

    def fit(self, features, history):
        if history[0] == SAMPLE.history[0, 0]:
            raise ValueError("not this\none")
        if history[0] == SAMPLE.history[1, 0]:
            warnings.warn("doubtful", stacklevel=1)
        super().fit(features, history)
        if history[0] == SAMPLE.history[2, 0]:
            self.intercept_ = np.nan
        return self


@pytest.mark.parametrize(
    ("estimator", "linear"),
    [
        (Ridge(3, copy_X=False), True),
        (PLSRegression(), True),
        (make_pipeline(StandardScaler(), PCA(2), Ridge()), True),
        (GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=2), True),
        (make_pipeline(PolynomialFeatures(), Ridge()), False),
        (PoissonRegressor(solver="newton-cholesky"), False),
        (SVR(), False),
    ],
)
def test_fits_are_the_estimators_own_with_weights_only_where_they_rebuild_them(estimator, linear):
    fits = fit_all(Regressor(estimator=estimator), SAMPLE)
    assert not hasattr(estimator, "n_features_in_")
    for target in (1, 5):
        model = estimator.fit(*regression_of(SAMPLE, target))
        expected = model.predict(DONORS[pool_of(SAMPLE, target)].T)
        assert_allclose(fits.counterfactual[target], expected, 1e-6)
    if linear:
        assert_allclose(fits.intercept[:, None] + fits.weights @ DONORS, fits.counterfactual)
    else:
        assert np.isnan(fits.intercept).all()
        assert not fits.weights.any()


def test_a_pipelines_unused_donors_have_no_weight_at_all():
    pipeline = make_pipeline(StandardScaler(), Lasso(0.3))
    weights = fit_all(Regressor(estimator=pipeline), SAMPLE).weights[5]
    assert_array_equal(weights == 0, pipeline.fit(*regression_of(SAMPLE, 5))[-1].coef_ == 0)
    assert 0 < np.count_nonzero(weights) < 5


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), ExtraTreesRegressor(2)),
        RidgeCV(np.geomspace(0.1, 100, 12), cv=KFold(2, shuffle=True)),
    ],
)
def test_unset_random_states_come_from_the_seed_and_the_unit(estimator):
    method, targets = Regressor(estimator=estimator), np.array([0, 2, 5])
    paths = method.fit(SAMPLE, targets).counterfactual
    assert_array_equal(method.fit(SAMPLE, targets[::-1]).counterfactual[::-1], paths)
    assert (method.fit(replace(SAMPLE, seed=1), targets).counterfactual != paths).any()


def test_a_set_random_state_is_kept():
    method = Regressor(estimator=ExtraTreesRegressor(2, random_state=7))
    first, second = (fit_all(method, replace(SAMPLE, seed=seed)) for seed in (0, 1))
    assert_array_equal(first.counterfactual, second.counterfactual)


def test_errors_and_warnings_are_recorded_for_their_own_targets():
    fits = fit_all(Regressor(estimator=Fussy()), SAMPLE)
    assert fits.failures == {
        0: "Fussy raised ValueError: not this one",
        2: "Fussy predicted values that are not finite",
    }
    assert fits.notes == {1: Note("regressor_warning", "Fussy warned: doubtful")}


def test_a_fit_that_did_not_converge_is_a_failure():
    fits = fit_all(Regressor(estimator=Lasso(1e-4, max_iter=1)), SAMPLE)
    assert len(fits.failures) == 6
    assert "did not converge" in fits.failures[5]


def test_labels_are_one_line_and_tell_settings_apart():
    grid = np.linspace(1, 2, 2000)
    moved = np.where(np.arange(2000) == 1000, 5, grid)
    estimators = [
        Ridge(),
        Ridge(alpha=2),
        *(RidgeCV(alphas) for alphas in (grid, moved, list(grid), list(moved))),
        make_pipeline(FunctionTransformer(lambda x: x + 1), Ridge()),
        make_pipeline(FunctionTransformer(lambda x: x * 2), Ridge()),
    ]
    labels = list(resolve(estimators))
    assert labels[:2] == ["Ridge()", "Ridge(alpha=2)"]
    assert len(labels) == len(estimators)
    assert labels == list(resolve(estimators))
    assert not any("\n" in label or "0x" in label for label in labels)


@pytest.mark.parametrize("given", [3, None, len, LogisticRegression(), StandardScaler(), Ridge])
def test_what_is_no_regressor_is_refused(given):
    with pytest.raises(InputError, match=r"none of them|pass Ridge\(\)"):
        resolve(given)
