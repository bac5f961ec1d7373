"""A retail chain with known effects, drawn one product at a time.

Without a discount, store s sells product p on day t as a Poisson count with the mean

    level_p * size_s * taste_sp * week_t * exp(0.15 * F_pt . L_sp),

where F is three AR(1) factors and L their loadings. A discount adds an independent count.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
import pandas as pd

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError

FIRST_DAY = np.datetime64("2023-01-02", "D")
_WEEK = np.array([0.85, 0.8, 0.85, 1.0, 1.3, 1.4, 0.8])  # from Monday
_FACTORS, _PERSISTENCE = 3, 0.9
_CARRIED, _CLOSED, _HOLIDAYS = 0.97, 0.003, 0.008
_TREATED = 0.1  # of the stores that carry a product, in each campaign
_MOST_INVERTED = 100
_SHORTEST, _LONGEST = 7, 14
_HISTORY, _REST = 35, 14  # the days before a product's first campaign, and after each


@dataclass(frozen=True)
class ProductDraw:
    """Arrays are (stores, days), as ingest would store them."""

    quantity: Floats
    price: Floats
    effects: dict[str, np.ndarray]
    """A row for each campaign and store, with the product, stores and days by position."""


@dataclass(frozen=True, kw_only=True)
class RetailChain:
    """The sizes and the seed, as `scdask.simulate` describes them."""

    stores: int
    products: int
    days: int
    campaigns: int
    daily_sales: float
    seed: int

    def __post_init__(self) -> None:
        for name, least in (("stores", 1), ("products", 1), ("days", 1), ("campaigns", 0)):
            if not isinstance(count := getattr(self, name), Integral) or count < least:
                raise InputError(f"--{name} takes a whole number from {least}, not {count!r}.")
        if not isinstance(self.daily_sales, Real) or not 0 < self.daily_sales <= 1e6:
            raise InputError(
                f"--daily-sales takes a number above 0, up to 1e6, not {self.daily_sales!r}."
            )
        needed = _HISTORY + self.campaigns * (_LONGEST + _REST)
        if self.campaigns and self.days < needed:
            raise InputError(
                f"--campaigns {self.campaigns} needs at least {needed} days. "
                "Give more --days or fewer --campaigns."
            )

    @property
    def dates(self) -> np.ndarray:
        return FIRST_DAY + np.arange(self.days)

    def random(self, *stream: int) -> np.random.Generator:
        """Each part has its own stream, so that no number depends on how work is divided."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    @cached_property
    def sizes(self) -> Floats:
        return self.random(0, 0).lognormal(0, 0.5, self.stores)

    @cached_property
    def is_open(self) -> Mask:
        """(stores, days). Holidays close the chain, and refits close single stores."""
        rng = self.random(0, 1)
        is_holiday = rng.random(self.days) < _HOLIDAYS
        is_open = ~is_holiday & (rng.random((self.stores, self.days)) >= _CLOSED)
        is_open[:, [0, -1]] = True  # or the till lines would not span the calendar
        return is_open

    def draw(self, product: int) -> ProductDraw:
        rng = self.random(1, product)
        carries = rng.random(self.stores) < _CARRIED
        carries[rng.integers(self.stores)] = True
        mean = self._demand(rng)
        quantity = poisson(rng, mean)
        np.putmask(quantity, ~(self.is_open & carries[:, None]), np.nan)
        zones = rng.choice([0.97, 1.0, 1.05], self.stores)
        regular = np.round((0.5 + rng.lognormal(0.8, 0.6)) * zones, 2)
        price = np.repeat(regular[:, None], self.days, axis=1)
        campaigns = [
            _run_campaign(rng, days, np.flatnonzero(carries), mean, quantity, price)
            for days in self._campaign_days(rng)
        ]
        np.putmask(price, ~(quantity > 0), np.nan)
        effects = {
            name: np.concatenate([np.zeros(0, dtype), *(rows[name] for rows in campaigns)])
            for name, dtype in _EFFECT_COLUMNS.items()
        }
        products = np.full(len(effects["store"]), product)
        return ProductDraw(quantity, price, {"product": products} | effects)

    def _demand(self, rng: np.random.Generator) -> Floats:
        factors = rng.normal(size=(self.days, _FACTORS))
        factors[1:] *= np.sqrt(1 - _PERSISTENCE**2)
        lag = 1
        while lag < self.days:  # the AR(1) recursion, in log2(days) passes
            factors[lag:] += _PERSISTENCE**lag * factors[:-lag]
            lag *= 2
        loadings = rng.normal(0, 0.7, (self.stores, _FACTORS))
        level = self.daily_sales * rng.lognormal(0, 1.0)  # wide, so that some products sell slowly
        mean: Floats = np.exp(0.15 * loadings @ factors.T)
        mean *= (level * self.sizes * rng.lognormal(0, 0.25, self.stores))[:, None]
        mean *= np.resize(_WEEK, self.days)
        return mean

    def _campaign_days(self, rng: np.random.Generator) -> list[slice]:
        """One campaign in each of some equal stretches, in the later half if they fit there."""
        if not self.campaigns:
            return []
        room = _LONGEST + _REST
        first = min(max(_HISTORY, self.days // 2), self.days - self.campaigns * room)
        stretch = (self.days - first) // self.campaigns
        starts = first + stretch * np.arange(self.campaigns)
        starts += rng.integers(0, stretch - room + 1, self.campaigns)
        lengths = rng.integers(_SHORTEST, _LONGEST + 1, self.campaigns)
        return [slice(start, start + n) for start, n in zip(starts, lengths, strict=True)]

    def effects_table(self, parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
        """The `effects` of draws, with ids and dates."""
        table = pd.DataFrame(stacked(parts))
        ids = {name: (table[name] + 1).astype(str) for name in ("product", "store")}
        dates = {
            name: self.dates[table[name]].astype("datetime64[us]") for name in ("start", "end")
        }
        return table.assign(**ids, **dates)


_EFFECT_COLUMNS = {
    **dict.fromkeys(("store", "start", "end"), np.int64),
    **dict.fromkeys(("discount", "counterfactual", "effect", "cumulative"), np.float64),
}


def poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    """Counts for a matrix of means, several times faster than NumPy's where they are small."""
    from scdask.kernels.counts import poisson_quantiles

    is_large = mean.max(axis=1) > _MOST_INVERTED
    small = np.where(is_large[:, None], 0.0, mean) if is_large.any() else mean
    counts = poisson_quantiles(rng.random(mean.shape), small, np.exp(-small))
    counts[is_large] = rng.poisson(mean[is_large])
    return counts


def stacked(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _run_campaign(
    rng: np.random.Generator,
    days: slice,
    among: Ints,
    mean: Floats,
    quantity: Floats,
    price: Floats,
) -> dict[str, np.ndarray]:
    """Cut `price` and raise `quantity` in some stores. Effects are means over their open days."""
    stores = np.sort(rng.choice(among, max(1, round(_TREATED * len(among))), replace=False))
    discount, elasticity = rng.integers(15, 36) / 100, rng.uniform(1.0, 2.5)
    untreated = quantity[stores, days]
    is_open = ~np.isnan(untreated)
    extra = rng.poisson(mean[stores, days] * ((1 - discount) ** -elasticity - 1)) * is_open
    quantity[stores, days] += extra
    price[stores, days] = np.round(price[stores, days] * (1 - discount), 2)
    n_open = is_open.sum(axis=1)
    return {
        "store": stores,
        "start": days.start + is_open.argmax(axis=1),
        "end": days.stop - 1 - is_open[:, ::-1].argmax(axis=1),
        "discount": np.full(len(stores), discount),
        "counterfactual": np.nansum(untreated, axis=1) / n_open,
        "effect": extra.sum(axis=1) / n_open,
        "cumulative": extra.sum(axis=1),
    }
