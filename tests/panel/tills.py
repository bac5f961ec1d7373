"""Till lines for the tests of ingest, and the panel that pandas makes of them."""

import numpy as np
import pandas as pd
import xarray as xr

import scdask

COLUMNS = {name: name for name in ("store", "product", "time", "quantity", "price")}
FLAGS = [f"--{name}={name}" for name in COLUMNS]


def till_lines(rows=4000, *, stores=4, products=5, days=30, seed=0):
    """With returns, zero quantities, and zero and missing prices."""
    rng = np.random.default_rng(seed)
    seconds = rng.integers(days * 86_400, size=rows)
    return pd.DataFrame(
        {
            "store": rng.integers(stores, size=rows) * 7 + 3,
            "product": [f"p{k}" for k in rng.integers(products, size=rows)],
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"),
            "quantity": rng.choice([-1, 0, 1, 2, 5], rows, p=[0.05, 0.02, 0.6, 0.23, 0.1]),
            "price": rng.choice([np.nan, 0, 1.99, 2.49], rows, p=[0.03, 0.02, 0.5, 0.45]),
            "regular": rng.choice([np.nan, 2.49, 2.59], rows, p=[0.04, 0.6, 0.36]),
        }
    )


def rows(*records, columns=tuple(COLUMNS)):
    return pd.DataFrame(records, columns=list(columns))


def ingested(files, out, **options):
    scdask.ingest(files, out, **(COLUMNS | options))
    return opened(out)


def opened(out, **options):
    return xr.open_zarr(str(out), chunks=None, **options).load()


def grouped(lines):
    """Quantity and weighted prices by store, product and day, for the cells that have rows."""
    day = lines["time"].dt.floor("D") if lines["time"].dtype.kind == "M" else lines["time"]
    keys = [lines["store"].astype(str), lines["product"].astype(str), day.rename("day")]
    cells = lines["quantity"].groupby(keys).sum().to_frame()
    for name, column in (("price", "price"), ("regular_price", "regular")):
        if column in lines:
            weight = lines["quantity"].where((lines["quantity"] > 0) & (lines[column] > 0))
            cells[name] = (weight * lines[column]).groupby(keys).sum() / weight.groupby(keys).sum()
    return cells


def assert_equals_group_by(panel, lines):
    expected, cells = grouped(lines), panel.to_dataframe(["store", "product", "day"])
    for name in panel.data_vars:
        np.testing.assert_allclose(cells[name].loc[expected.index], expected[name], rtol=1e-12)
    others = cells.drop(expected.index)
    assert (others["quantity"].fillna(0) == 0).all()
    assert others.drop(columns="quantity").isna().all(axis=None)


def assert_same_panel(one, other):
    """Up to the rounding of sums that ran in another order."""
    xr.testing.assert_equal(one["quantity"], other["quantity"])
    xr.testing.assert_allclose(one, other, rtol=1e-12, atol=0)
