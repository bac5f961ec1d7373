"""A small weekly chain whose promotions the tests plant."""

import numpy as np
import pandas as pd
import xarray as xr

DIMS = ("store", "product", "day")
WEEKS = pd.date_range("2022-01-03", periods=120, freq="7D")


def chain(n_stores=20, n_products=6, *, sales=200.0, seed=0):
    """Poisson sales at a price of 2, with weekly shocks that the products share."""
    rng = np.random.default_rng(seed)
    shocks = 0.15 * rng.normal(size=len(WEEKS)) + 0.02 * rng.normal(size=(n_products, len(WEEKS)))
    mean = sales * rng.lognormal(0, 0.3, (n_stores, n_products, 1)) * np.exp(shocks)
    coords = {
        "store": [f"s{store:02}" for store in range(n_stores)],
        "product": [f"p{product}" for product in range(n_products)],
        "day": WEEKS,
    }
    values = {"quantity": rng.poisson(mean) * 1.0, "price": np.full(mean.shape, 2.0)}
    return xr.Dataset({name: (DIMS, array) for name, array in values.items()}, coords)


def promote(data, product, weeks, *, price=1.5, factor=2.0, stores=slice(None)):
    """Returns what the cells would have sold."""
    cells = stores, product, slice(*weeks)
    untouched = data["quantity"].values[cells].sum()
    data["quantity"].values[cells] *= factor
    data["price"].values[cells] = price
    return untouched


def seen_only_when_sold(data):
    return data.assign(price=data["price"].where(data["quantity"] > 0))
