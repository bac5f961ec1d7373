"""Small panels that are hard on shared algebra, and direct fits to compare with."""

import cvxpy as cp
import numpy as np
import pandas as pd

from scdask.methods.base import Sample

N_LATER = 3


def factor_panel(n_units, n_fitted, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, n_fitted + N_LATER)).cumsum(axis=1)
    noise = rng.normal(size=(n_units, n_fitted + N_LATER))
    return rng.uniform(10, 14, (n_units, 1)) + rng.normal(0, 0.5, (n_units, 3)) @ factors + noise


def _duplicated():
    panel = factor_panel(14, 20)
    panel[[1, 2, 13]], panel[4] = panel[0], panel[3]
    return panel


def _collinear():
    panel = factor_panel(14, 20)
    panel[0], panel[3], panel[5] = (panel[1] + panel[2]) / 2, panel[4] + 0.7, 1.1 * panel[6]
    return panel


def _giant():
    panel = factor_panel(12, 16)
    panel[2] *= 1e6
    return panel


def _spikes():
    """Sparse counts: distances and eigenvalues tie, and series are constant within folds."""
    panel = np.random.default_rng(0).poisson(0.05, (16, 12 + N_LATER)).astype(float)
    panel[np.arange(16), np.arange(16) % 12] = 1
    return panel


# The last two units of each are treated.
PANELS = {
    "long": factor_panel(12, 40),
    "wide": factor_panel(30, 12),
    "perfect": factor_panel(40, 4),
    "duplicated": _duplicated(),
    "collinear": _collinear(),
    "giant": _giant(),
    "spikes": _spikes(),
    "two donors": factor_panel(4, 10),
}


def sample_of(panel, n_treated=2, n_later=N_LATER):
    n_fitted = panel.shape[1] - n_later
    history, future = panel[:, :n_fitted].copy(), panel[:-n_treated, n_fitted:].copy()
    history.flags.writeable = future.flags.writeable = False
    units = [str(unit) for unit in range(len(panel))]
    return Sample(history, future, np.arange(panel.shape[1]), np.ones(n_later, bool), units)


def fit_all(method, sample):
    fits = method.fit(sample, np.arange(len(sample.history)))
    assert not fits.failures
    return fits


def each_fit(method, panel):
    """For every unit: its history, its pool's whole series, its weights and its counterfactual."""
    sample = sample_of(panel)
    fits = fit_all(method, sample)
    for target, history in enumerate(sample.history):
        pool = np.arange(sample.n_donors) != target
        assert not fits.weights[target, ~pool].any()
        donors = panel[: sample.n_donors][pool]
        yield history, donors, fits.weights[target, pool], fits.counterfactual[target]


def centred(rows):
    return rows - rows.mean(axis=-1, keepdims=True)


def convex_weights(donors, target, ridge=0.0):
    """Least squares on the simplex, by an interior-point method."""
    norms = np.sqrt(((donors - target) ** 2).sum(axis=1) + ridge + target.var() + 1e-6)
    shrink = norms.min() / norms
    scaled = cp.Variable(len(donors), nonneg=True)
    loss = cp.sum_squares(((donors - target) / norms[:, None]).T @ scaled)
    loss += ridge * cp.sum_squares(scaled / norms)
    problem = cp.Problem(cp.Minimize(loss), [shrink @ scaled == 1])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return shrink * scaled.value


def case_effect(method, path, columns, treated, start):
    """The mean effect in a long table; several treated units are averaged first."""
    unit, time, outcome = columns
    wide = pd.read_csv(path).pivot(index=unit, columns=time, values=outcome)
    observed = wide.loc[treated].mean().to_numpy()
    panel = np.vstack([wide.drop(index=treated), observed])
    n_later = int((wide.columns >= start).sum())
    fits = fit_all(method, sample_of(panel, 1, n_later))
    return (observed - fits.counterfactual[-1])[-n_later:].mean()
