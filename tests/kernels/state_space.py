"""The structural model in its textbook form, as dense Gaussian algebra."""

import numpy as np

from scdask.kernels.structural.kalman import LEVEL, NOISE, SEASON, SLOPE


def component_maps(model, variances):
    """(3, G, n): level, slope and season as linear maps of n independent standard normals."""
    length, lags = len(model.observed), max(model.season - 1, 1)
    size = 2 + lags
    transition = np.zeros((size, size))
    transition[:2, :2] = [[1, 1], [0, 1]]
    transition[2, 2:] = -1
    transition[3:, 2:-1] = np.eye(lags - 1)
    unit = variances[: NOISE + 1].sum() if model.n_diffuse else 1.0

    state = np.zeros((size, size + 3 * length))
    state[:, :size] = np.diag(np.sqrt(unit * np.repeat(model.start, [1, 1, lags])))
    maps = [state[:3]]
    for t in range(1, length):
        state = transition @ state
        for part in (LEVEL, SLOPE, SEASON):
            state[part, size + 3 * t + part] = np.sqrt(variances[part])
        maps.append(state[:3])
    return np.stack(maps, axis=1)


def signal_map(model, maps):
    return model.loadings[0, :, None] * maps[LEVEL] + model.loadings[1, :, None] * maps[SEASON]


def observed_covariance(model, variances):
    signal = signal_map(model, component_maps(model, variances))[model.observed]
    return signal @ signal.T + variances[NOISE] * np.eye(len(signal))


def log_density(values, covariance):
    return -0.5 * (np.linalg.slogdet(covariance)[1] + values @ np.linalg.solve(covariance, values))
