"""The price elasticity of one product, with features and displays set apart.

Over sets of promoted cells,
``units = baseline * exp(elasticity * log(paid / regular) + b'marks)``. There is no constant: at the
regular price and with no mark, nothing changes.
"""

import numpy as np

from scdask._arrays import Floats, Ints

_SPREAD = 0.15  # of lifts around the curve, which keeps a huge campaign from deciding alone
_SPARE_CAMPAIGNS = 4  # beyond the coefficients
_LEAST_OWN_VARIATION = 0.02  # of the depths, that the marks do not explain
_MOST_STEPS = 50


def fit_elasticity(
    units: Floats, baseline: Floats, terms: Floats, campaigns: Ints, dispersion: float
) -> tuple[float, Floats] | None:
    """The elasticity and each campaign's share in its error; None if the data cannot tell.

    `terms` is (groups, 1 + marks), with the logarithm of the price ratio first. The squares of the
    shares add up to the variance, which allows for anything that a campaign's groups share.
    """
    terms = terms[:, (np.arange(terms.shape[1]) == 0) | terms.any(axis=0)]
    freedom = len(np.unique(campaigns)) - terms.shape[1]
    if freedom < _SPARE_CAMPAIGNS or len(np.unique(campaigns[terms[:, 0] < 0])) < _SPARE_CAMPAIGNS:
        return None
    coefficients = np.zeros(terms.shape[1])
    for _ in range(_MOST_STEPS):
        mean = baseline * np.exp(terms @ coefficients)
        weights = 1 / (dispersion / mean + _SPREAD**2)
        information = terms.T @ (weights[:, None] * terms)
        inverse = np.linalg.pinv(information)
        errors = units / mean - 1
        step = inverse @ terms.T @ (weights * errors)
        if (largest := np.abs(terms @ step).max()) < 1e-8:
            break
        coefficients += step * min(1, 1 / largest)
    else:
        return None
    weighted = np.sqrt(weights)[:, None] * terms
    depths, marks = weighted[:, 0], weighted[:, 1:]
    unexplained = depths - marks @ np.linalg.lstsq(marks, depths)[0]
    if unexplained @ unexplained < _LEAST_OWN_VARIATION * (depths @ depths):
        return None
    leverage = np.bincount(campaigns, weights * np.einsum("gi,ij,gj->g", terms, inverse, terms))
    shares = np.bincount(campaigns, terms @ inverse[0] * weights * errors)
    return float(coefficients[0]), shares / (1 - np.minimum(leverage, 0.75))
