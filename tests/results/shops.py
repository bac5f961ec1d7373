"""Small panels of shops, and studies of them, for the tests of plots and reports."""

import numpy as np
import pandas as pd

import scdask

N_PERIODS, START, END = 40, 32, 36
DISCOUNTS = (0.4, 0.1, 0.1, 0.2, 0.2)
TIMES = {
    "days": pd.date_range("2024-01-01", periods=N_PERIODS),
    "hours": pd.date_range("2024-01-01 09:00", periods=N_PERIODS, freq="h"),
    "years": np.arange(1971, 1971 + N_PERIODS),
    "fractions": 2000 + np.arange(N_PERIODS) / 4,
    "quarters": pd.period_range("2005Q1", periods=N_PERIODS, freq="Q").astype(str),
    "months": pd.period_range("2020-01", periods=N_PERIODS, freq="M").astype(str),
}
AWKWARD_IDS = [
    '<img src="x" onerror="console.error(1)">',
    "</script><!-- it's & {{ this }}",
    "$5 \\frac{ or $10",
    "../_" + "a very long name " * 8 + "1",
    "--東京",
]


def panel(names=(), n_shops=24, times="days", size=1.0, seed=0):
    """Shops that share a random walk. The first sells 30% more from START to END."""
    rng = np.random.default_rng(seed)
    names = [*names, *(f"shop {number}" for number in range(len(names), n_shops))]
    walk = np.exp(0.05 * rng.normal(size=N_PERIODS).cumsum())
    sales = rng.uniform(50, 150, (n_shops, 1)) * walk * rng.normal(1, 0.03, (n_shops, N_PERIODS))
    sales[0, START : END + 1] *= 1.3
    cells = pd.MultiIndex.from_product([names, TIMES[times]], names=["store", "day"])
    return pd.DataFrame({"quantity": size * sales.ravel()}, cells).reset_index()


def study(frame, **options):
    """Of the first shop."""
    window = {"start": frame["day"][START], "end": frame["day"][END]}
    defaults = {"treated": frame["store"][0], "method": "ridge", **window}
    return scdask.placebo(frame, **defaults | options)


def sweep(names=(), products=("tea", "milk", "salt"), **options):
    """Five shops discount each product. The first gains, and the last product's fifth is flat."""
    frames = [
        panel(names, n_shops=60, seed=seed).assign(product=product)
        for seed, product in enumerate(products)
    ]
    shops, days = frames[0]["store"].unique()[:5], TIMES["days"]
    frames[-1].loc[frames[-1]["store"] == shops[4], "quantity"] = 7.0
    cells = pd.MultiIndex.from_product([products, shops], names=["product", "store"])
    episodes = cells.to_frame(index=False).assign(start=days[START], end=days[END])
    sales = pd.concat(frames, ignore_index=True)
    depth = sales["store"].map(dict(zip(shops, DISCOUNTS, strict=True))).fillna(0)
    sales["regular_price"] = 2.0
    sales["price"] = 2 * (1 - depth * sales["day"].between(days[START], days[END]))
    return scdask.placebo(sales, **{"episodes": episodes, "method": ["ridge", "did"]} | options)
