"""One cross-validated lasso placebo at a time, with the signature of those in `peers`."""

import warnings

import numpy as np
from numpy import ndarray

from benchmarks.peers import _pool


def glmnet(history: ndarray, future: ndarray, target: int) -> ndarray:
    """glmnet-rs with five blocks of periods as folds, and 100 penalties down to 1e-2."""
    from glmnetrs import cv_glmnet

    past, later = _pool(history, future, target)
    blocks = np.arange(len(past)) * 5 // len(past)
    fit = cv_glmnet(past, history[target], foldid=blocks, nlambda=100, lambda_min_ratio=1e-2)
    return np.ravel(fit.predict(later, s="lambda.min"))


def lasso_lars_cv(history: ndarray, future: ndarray, target: int) -> ndarray:
    """scikit-learn's exact homotopy with the same folds, on standardised donors."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoLarsCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    past, later = _pool(history, future, target)
    model = make_pipeline(StandardScaler(), LassoLarsCV(cv=5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # at the saturated end of each path
        return model.fit(past, history[target]).predict(later)
