"""One product's rows: its campaigns, its sums with their placebo errors, and its series."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scdask._arrays import Floats, Mask, sums_by
from scdask._notes import Note, flags_of
from scdask.analysis.promoted.baselines import Baselines, Cells, estimate_baselines
from scdask.analysis.promoted.chain_index import ChainIndex, placebo_lengths
from scdask.analysis.promoted.money import Money
from scdask.analysis.promoted.product import CleanFit
from scdask.design.promoted.layout import PromotionRules
from scdask.inference.promoted.elasticity import fit_elasticity
from scdask.inference.promoted.shifts import calendar_shifts
from scdask.results.builder import TableBuilder
from scdask.results.schema import OK

STORE_NULL = -1
"""The null distribution of campaigns that rest on other stores. The others go by their length."""

_NO_HISTORY = "the product has too few clean periods with sales"
_NO_BASELINE = "its stores sell nothing in clean periods"
_TOO_SLOW = "under one sale a period, so its dates cannot be told from prices; give --calendar"
_LOW_BASELINE = 0.25  # of the usual sales
_MOST_NAMED = 0.5  # of the chain: a wider campaign's stores are not listed


class ProductRows:
    def __init__(
        self,
        clean: CleanFit,
        index: ChainIndex | None,
        rules: PromotionRules,
        rng: np.random.Generator,
    ) -> None:
        self.clean, self.index, self.rules, self.rng = clean, index, rules, rng
        self.stretches, self.cells = clean.layout.stretches, Cells.of(clean.layout)
        self.shifts = calendar_shifts(clean.sales.units.shape[1], rules.pace.week)
        self.units = self.cells.weights * self.cells.pick(clean.sales.units)
        self.sizes = self.cells.weights * clean.two_way.size[self.cells.stores]
        self.statuses = list(self._statuses())
        self.ok: Mask = np.array([status == OK for status in self.statuses], bool)
        self.baselines: Baselines | None = None
        if index is not None and self.ok.any():
            self.baselines = estimate_baselines(
                clean,
                self.cells,
                index,
                wanted=np.tile(self.ok, 2),
                shifts=self.shifts,
                week=rules.pace.week,
                rng=rng,
            )

    def _statuses(self) -> Iterator[str]:
        for stretch, size in zip(self.stretches, self.cells.total(self.sizes), strict=False):
            if stretch.obstacle or self.index is None:
                yield stretch.obstacle or _NO_HISTORY
            elif self.clean.layout.from_sales and size < len(stretch.periods):
                yield _TOO_SLOW
            else:
                yield OK if size > 0 else _NO_BASELINE

    def add(
        self,
        tables: TableBuilder,
        keys: dict[str, Any],
        cost: Floats | None,
        margin: float | None,
        seed: int,
    ) -> None:
        money = Money.of(self.clean.sales, self.cells, self.sizes, cost, margin)
        sold = self.cells.total(self.units)
        order = sorted(range(len(self.stretches)), key=lambda at: self.stretches[at].periods.start)
        for at in order:
            self._add_campaign(tables, keys, at, sold[at], money)
        sums: dict[str, Any] = {"all_markdown": np.nansum(money.markdown[: len(self.ok)])}
        if self.baselines is not None:
            sums |= self._sums(self.baselines, sold, money) | self._elasticity(self.baselines, seed)
        if self.index is not None and (response := self.index.response_to_siblings(self.shifts)):
            sums["response"], sums["response_weight"] = response
        tables.add("products", keys | sums)
        tables.add("product_series", keys | self._series())

    def _add_campaign(
        self, tables: TableBuilder, keys: dict[str, Any], at: int, sold: float, money: Money
    ) -> None:
        periods, own = self.stretches[at].periods, self.cells.span(at)
        chances = np.zeros(len(self.clean.two_way.size))
        np.maximum.at(chances, self.cells.stores[own], self.cells.weights[own])
        stores, full_price = np.flatnonzero(chances > 0.5), money.revenue[at] + money.markdown[at]
        notes = list(self._notes(at, len(stores))) if self.ok[at] else []
        row = keys | {"start": periods[0], "end": periods[-1], "status": self.statuses[at]}
        tables.add_notes("notes", row, notes)
        row |= {
            "n_stores": len(stores),
            "stores": stores if len(stores) <= _MOST_NAMED * len(chances) else None,
            "discount": money.markdown[at] / full_price if full_price > 0 else np.nan,
            "flags": flags_of(note.code for note in notes),
            "units": sold,
            "markdown": money.markdown[at],
        }
        if self.ok[at]:
            assert self.baselines is not None
            assert self.index is not None
            baseline, from_stores = (
                self.baselines.by_period[at].sum(),
                self.baselines.from_stores[at],
            )
            lengths = np.log(placebo_lengths(self.rules.pace.week))
            others = "products" if self.index.has_controls else "history"
            row |= {
                "controls": "stores" if from_stores >= 0.5 else others,
                "null": STORE_NULL
                if from_stores >= 0.5
                else np.abs(lengths - np.log(len(periods))).argmin(),
                "baseline": baseline,
                "cumulative": sold - baseline,
                "relative": sold / baseline - 1 if baseline > 0 else np.nan,
                "extra_revenue": money.revenue[at] - money.regular_price[at] * baseline,
                "extra_margin": money.margin[at] - money.regular_margin[at] * baseline,
                "variance": self.baselines.variance[at],
                "offset": self.clean.two_way.offset,
                "regular_price": money.regular_price[at],
                "regular_margin": money.regular_margin[at],
            }
        tables.add("campaigns", row)

    def _notes(self, at: int, n_stores: int) -> Iterator[Note]:
        assert self.baselines is not None
        assert self.index is not None
        two_way, week = self.clean.two_way, self.rules.pace.week
        selling, n_periods = two_way.known & (two_way.sold > 0), len(two_way.known)
        own, periods = self.cells.span(at), self.stretches[at].periods
        usual = self.baselines.by_period[at].sum() / self.sizes[own].sum()
        if usual < _LOW_BASELINE:
            text = (
                f"its baseline is {usual:.0%} of its stores' usual sales, so stock may have run out"
            )
            yield Note("low_baseline", text)
        if (
            mean_length := self.cells.weights[own].sum() / max(n_stores, 1)
        ) > self.rules.pace.longest:
            text = f"its stores are on offer for {mean_length:,.0f} periods on average, so this may"
            yield Note("lasting_offer", f"{text} be their regular price")
        if not selling[: periods.stop].any():
            text = "no clean period precedes it, so the baseline rests on later sales alone"
            yield Note("no_clean_past", text)
        later = self.clean.sales.units[:, periods.stop :]
        if periods.stop == n_periods:
            yield Note("still_running", "it runs to the end of the data, and is counted so far")
        elif (
            later.shape[1] >= 4 * week
            and not selling[periods.stop :].any()
            and not later[:, 2 * week :].any()
        ):
            yield Note("clearance", "the product stops selling after it, as after a clearance")
        if not self.index.process.settled:
            yield Note("unsettled_baseline", "the tuning of the baseline did not converge")

    def _sums(self, baselines: Baselines, sold: Floats, money: Money) -> dict[str, Any]:
        own = np.flatnonzero(self.ok)
        later, baseline = own + len(self.ok), baselines.by_period.sum(axis=1)
        errors = baselines.errors[own]
        sums = {
            "n_campaigns": len(own),
            "units": sold[own].sum(),
            "baseline": baseline[own].sum(),
            "markdown": money.markdown[own].sum(),
            "revenue": money.revenue[own].sum(),
            "cumulative": (sold - baseline)[own].sum(),
            "cumulative_errors": errors.sum(axis=0),
        }
        for name, earned, usual in (
            ("extra_revenue", money.revenue, money.regular_price),
            ("extra_margin", money.margin, money.regular_margin),
        ):
            sums[name] = (earned - usual * baseline)[own].sum()
            sums[f"{name}_errors"] = usual[own] @ errors
        if baseline[later].any():
            sums["after"] = (sold - baseline)[later].sum()
            sums["after_errors"] = baselines.errors[later].sum(axis=0)
        counted, n_stores = self._counted, len(self.clean.two_way.size)
        for name, values in (("store_units", self.units), ("store_baseline", baselines.of_cells)):
            sums[name] = sums_by(self.cells.stores, values * counted, n_stores)
        return sums

    @property
    def _counted(self) -> Mask:
        """(cells,) those of campaigns that have an estimate."""
        return np.append(self.ok, np.zeros_like(self.ok))[self.cells.groups]

    def _elasticity(self, baselines: Baselines, seed: int) -> dict[str, Any]:
        sales, cells = self.clean.sales, self.cells
        if sales.regular is None:
            return {}
        marks = [cells.pick(mark) for mark in sales.marks]
        # Marks that show only with a sale cannot divide a campaign's cells without bias.
        dividing = marks if np.array_equal(sales.seen, sales.present) else []
        sets = cells.groups
        for mark in dividing:
            sets = 2 * sets + mark
        seen = baselines.of_cells * cells.pick(sales.seen) * self._counted
        weight = sums_by(sets, seen)
        kept = np.flatnonzero(weight > 0)
        depth = np.log1p(-cells.pick(sales.discount))
        terms = np.column_stack([sums_by(sets, seen * term)[kept] for term in (depth, *marks)])
        found = fit_elasticity(
            sums_by(sets, self.units)[kept].clip(0),
            sums_by(sets, baselines.of_cells)[kept],
            terms / weight[kept, None],
            kept >> len(dividing),
            self.clean.two_way.dispersion,
        )
        if found is None:
            return {}
        # All products' campaigns of one week get the same multipliers, as they may share errors.
        elasticity, shares = found
        weeks = [stretch.periods.start // self.rules.pace.week for stretch in self.stretches]
        shape = (sales.units.shape[1] // self.rules.pace.week + 1, len(self.shifts))
        multipliers = np.random.default_rng(seed).standard_normal(shape)[weeks[: len(shares)]]
        return {"elasticity": elasticity, "elasticity_errors": shares @ multipliers}

    def _series(self) -> dict[str, Floats]:
        """The chain's sales, and the same with each campaign's cells at their baseline."""
        sales = self.clean.sales
        units = np.where(sales.present.any(axis=0), sales.units.sum(axis=0), np.nan)
        if self.baselines is None:
            return {"units": units, "baseline": units}
        extra = (self.units - self.baselines.of_cells) * self._counted
        return {
            "units": units,
            "baseline": units - sums_by(self.cells.periods, extra, len(units)),
        }

    def add_placebos(self, tables: TableBuilder, most: int) -> None:
        if self.index is None:
            return
        nulls = dict(enumerate(self.index.placebos(self.rules.after, most, self.rng)))
        if self.baselines is not None:
            nulls[STORE_NULL] = self.rng.permutation(self.baselines.store_statistics)[: 4 * most]
        for null, statistics in nulls.items():
            tables.add("nulls", {"null": null, "statistics": statistics})
