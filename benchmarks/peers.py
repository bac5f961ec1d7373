"""One placebo at a time, as other libraries fit it.

Each function takes the donors' ``history`` (J, T0) and ``future`` (J, T1), fits row ``target`` on
the other rows and returns its (T1,) prediction.
"""

import numpy as np
from numpy import ndarray


def nnls(history: ndarray, future: ndarray, target: int) -> ndarray:
    """Non-negative least squares, with a heavy row that holds the weights' sum at one."""
    from scipy.optimize import nnls as solve

    past, later = _pool(history, future, target)
    heavy = 1e4 * np.abs(history[target]).max()
    weights, _ = solve(np.vstack([past, np.full(past.shape[1], heavy)]), [*history[target], heavy])
    return later @ weights


def panelkit(history: ndarray, future: ndarray, target: int) -> ndarray:
    from panelkit import SyntheticControl

    fit = SyntheticControl().fit(np.hstack([history, future]), [target], history.shape[1])
    return np.asarray(fit.counterfactual)[-future.shape[1] :]


def panelkit_sdid_effect(series: ndarray, n_fitted: int, target: int) -> float:
    """Unlike the others, it takes whole series (J, T0 + T1) and returns the mean effect."""
    from panelkit import SyntheticDiD

    return SyntheticDiD().fit(series, [target], n_fitted).att


def pysyncon(history: ndarray, future: ndarray, target: int) -> ndarray:
    """The weight solver alone: a given V spares it the search over predictor weights."""
    from pysyncon import Synth

    past, later = _pool(history, future, target)
    scale = history[target].std()
    identity = np.eye(len(past)) / len(past)
    weights, _ = Synth.w_optimize(V_mat=identity, X0=past / scale, X1=history[target] / scale)
    return later @ weights


def pca_ols(history: ndarray, future: ndarray, target: int, solver: str = "auto") -> ndarray:
    """Five components. On most panels the default solver is randomised, and so inexact."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LinearRegression

    past, later = _pool(history, future, target)
    pca = PCA(5, svd_solver=solver, random_state=0)
    return (
        LinearRegression()
        .fit(pca.fit_transform(past), history[target])
        .predict(pca.transform(later))
    )


def exact_pca_ols(history: ndarray, future: ndarray, target: int) -> ndarray:
    return pca_ols(history, future, target, "arpack")


def nearest_neighbours(history: ndarray, future: ndarray, target: int) -> ndarray:
    """The mean of five neighbours, shifted to the target's level."""
    from sklearn.neighbors import NearestNeighbors

    past, later = _pool(history, future, target)
    search = NearestNeighbors(n_neighbors=5).fit(past.T)
    matched = search.kneighbors(history[[target]], return_distance=False)[0]
    return later[:, matched].mean(axis=1) + history[target].mean() - past[:, matched].mean()


def _pool(history: ndarray, future: ndarray, target: int) -> tuple[ndarray, ndarray]:
    return np.delete(history, target, axis=0).T, np.delete(future, target, axis=0).T
