"""The simulated panels that the benchmarks run on."""

import numpy as np
import xarray as xr


def count_panel(
    n_units: int = 576, n_periods: int = 414, *, level: float = 20.0, seed: int = 0
) -> xr.DataArray:
    """Poisson counts (store, day) with mean ``level_j * week_t * exp(0.15 * F_t . L_j)``.

    Levels are log-normal, F is four AR(1) factors of unit variance and L their loadings.
    """
    rng = np.random.default_rng(seed)
    levels = rng.lognormal(np.log(level), 0.6, n_units)
    week = 1 + 0.3 * np.sin(2 * np.pi * np.arange(n_periods) / 7)
    factors = rng.normal(size=(n_periods, 4))
    for day in range(1, n_periods):
        factors[day] = 0.9 * factors[day - 1] + np.sqrt(1 - 0.9**2) * factors[day]
    loadings = rng.normal(0, 0.7, (n_units, 4))
    counts = rng.poisson(levels[:, None] * week * np.exp(0.15 * loadings @ factors.T))
    coords = {"store": [str(unit) for unit in range(n_units)], "day": np.arange(n_periods)}
    return xr.DataArray(counts.astype(float), coords, ("store", "day"), name="quantity")
