from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import scdask
from scdask import InputError
from scdask.cli import main
from scdask.simulation import writing
from tests.panel.tills import ingested, opened

SMALL = {"pricing": "high-low", "stores": 12, "products": 22, "days": 70}
TABLES = ("effects", "calendar", "products", "stores")


def simulated(folder, *flags):
    sizes = ["--stores=30", "--products=80", "--days=280", "--format=zarr", "--workers=0"]
    command = ["simulate", "--pricing=high-low", f"--out={folder}", *sizes, *flags]
    assert "calendar.csv" in CliRunner().invoke(main, command).stdout
    ids = {"product": str, "store": str}
    tables = {name: pd.read_csv(folder / f"{name}.csv", dtype=ids) for name in TABLES}
    tables["effects"] = tables["effects"].merge(tables["products"])
    return SimpleNamespace(panel=opened(folder / "panel.zarr"), **tables)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("promoted"))


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    """The same chain without promotions."""
    return simulated(tmp_path_factory.mktemp("quiet"), "--campaigns=0")


def in_category(chain, *kinds):
    """Kinds take turns: both side effects, neither, only a dip, only cannibalisation."""
    numbers = pd.factorize(chain.products["category"])[0]
    return chain.products["product"][np.isin(numbers % 4, kinds)].tolist()


def campaigns_of(chain, products):
    """Each row of the truth, with the selection of its cells from the calendar."""
    listed = chain.calendar.groupby(["product", "start"])["store"]
    for row in chain.effects[chain.effects["product"].isin(products)].itertuples():
        stores = listed.get_group((row.product, row.start))
        stores = slice(None) if stores.isna().all() else stores.tolist()
        yield row, {"product": row.product, "store": stores, "day": slice(row.start, row.end)}


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_till_lines_give_the_direct_panel(tmp_path, suffix):
    effects = scdask.simulate(tmp_path / "lines", **SMALL, format=suffix)
    assert effects.equals(scdask.simulate(tmp_path / "direct", **SMALL, format="zarr"))
    extras = {"cost": "cost", "promoted": ["feature", "display"]}
    panel = ingested(tmp_path / "lines/transactions", tmp_path / "panel", **extras)
    xr.testing.assert_identical(panel, opened(tmp_path / "direct/panel.zarr"))


def test_tasks_and_workers_change_nothing_and_the_seed_does(tmp_path, client, monkeypatch):
    def contents(**options):
        scdask.simulate(tmp_path, **SMALL, format="zarr", **options)
        tables = [(tmp_path / f"{name}.csv").read_text() for name in TABLES]
        return [opened(tmp_path / "panel.zarr").attrs["digest"], *tables]

    first = contents()
    monkeypatch.setattr(writing, "_CELLS_A_TASK", 3 * 12 * 70)  # which cuts through categories
    assert contents(client=client) == first
    assert contents(seed=1)[0] != first[0]


def test_the_truth_is_the_difference_from_the_chain_without_promotions(chain, quiet):
    """Without side effects, the two share every unit of the baseline."""
    means = quiet.panel["quantity"].mean("day").max("store")
    # Counts with a mean above 100 are drawn in another way, which couples no two chains.
    products = [name for name in in_category(chain, 1) if means.sel(product=name) < 25]
    assert len(products) > 10
    for row, cells in campaigns_of(chain, products[:12]):
        seen, usual = chain.panel.sel(cells), quiet.panel.sel(cells)
        units, baseline = seen["quantity"], usual["quantity"]
        assert (row.units, row.baseline) == (units.sum(), baseline.sum())
        assert row.cumulative == row.units - row.baseline
        revenue = (units * seen["price"]).sum() - (baseline * usual["price"]).sum()
        costs = (units * seen["cost"]).sum() - (baseline * usual["cost"]).sum()
        assert row.extra_revenue == pytest.approx(float(revenue), abs=1e-6)
        assert row.extra_margin == pytest.approx(float(revenue - costs), abs=1e-6)
        regular = usual["price"].max("day")
        if ((units.sum("day") == 0) | regular.notnull()).all():
            assert row.markdown == pytest.approx(float((units * (regular - seen["price"])).sum()))
            depth = (units * (1 - seen["price"] / regular)).sum() / units.sum()
            assert row.discount == pytest.approx(float(depth)) or not row.units


def test_the_dip_is_what_the_week_after_lacks(chain, quiet):
    gaps, true = chain.panel["quantity"].fillna(0) - quiet.panel["quantity"].fillna(0), []
    for row, cells in campaigns_of(chain, in_category(chain, 2)):
        week = slice(*pd.Timestamp(row.end) + pd.to_timedelta([1, 7], "D"))
        true.append((gaps.sel(cells | {"day": week}).sum().item(), row.after, row.cumulative))
    gap, after, extra = np.sum(true, axis=0)
    assert after == pytest.approx(gap, rel=0.02)
    assert 0.1 < -after / extra < 0.35


def test_siblings_lose_what_the_truth_says(chain, quiet):
    """Where one campaign runs alone, its siblings' shortfall is its doing."""
    gaps, true = chain.panel["quantity"].fillna(0) - quiet.panel["quantity"].fillna(0), []
    for row, cells in campaigns_of(chain, in_category(chain, 3)):
        others = chain.effects.query("category == @row.category and product != @row.product")
        if not ((others["start"] <= row.end) & (others["end"] >= row.start)).any():
            siblings = others["product"].unique().tolist()
            true.append((gaps.sel(cells | {"product": siblings}).sum().item(), row.siblings))
    gap, siblings = np.sum(true, axis=0)
    assert siblings < -1000
    assert siblings == pytest.approx(gap, rel=0.1)


def test_some_truths_are_exactly_zero(chain):
    effects = chain.effects.set_index("product")
    assert not effects.loc[in_category(chain, 1, 3), "after"].any()
    assert not effects.loc[in_category(chain, 1, 2), "siblings"].any()
    assert (effects.loc[in_category(chain, 0), ["after", "siblings"]].sum() < 0).all()
    idle = effects[effects["elasticity"] >= 0]
    assert set(idle.index) == {str(product) for product in range(10, 81, 10)}
    assert not idle[["cumulative", "after", "siblings", "elasticity"]].any(axis=None)
    np.testing.assert_allclose(idle["extra_margin"], -idle["markdown"])


def test_plain_cuts_follow_the_elasticity(chain):
    rows = [
        row
        for row, cells in campaigns_of(chain, chain.products["product"])
        if not row.feature and row.baseline > 500 and not chain.panel["display"].sel(cells).sum()
    ]
    ratios = [row.units / row.baseline / (1 - row.discount) ** row.elasticity for row in rows]
    assert len(ratios) > 20
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)


def test_the_calendar_is_that_of_a_high_low_chain(chain):
    effects, panel = chain.effects, chain.panel
    start, end = pd.to_datetime(effects["start"]), pd.to_datetime(effects["end"])
    lengths = (end - start).dt.days + 1
    assert lengths.sum() / (80 * 280) == pytest.approx(0.25, abs=0.03)
    assert lengths.isin([7, 14]).mean() > 0.8
    assert set(start.dt.day_name()) == {"Wednesday"}
    assert (end == panel["day"].values[-1]).sum() > 5
    assert chain.calendar["store"].isna().sum() / len(effects) == pytest.approx(0.75, abs=0.06)
    at_regular = effects["discount"] == 0
    assert 0.02 < at_regular.mean() < 0.1
    assert effects["feature"][at_regular].all()
    assert effects["discount"][~at_regular].between(0.0999, 0.46).all()
    assert 0 < panel["display"].mean() < panel["feature"].mean() < 0.2
    assert chain.products.groupby("category").size().between(5, 10).all()
    assert chain.products["name"].is_unique
    assert chain.stores.groupby("region").size().tolist() == [6] * 5
    assert (panel["quantity"] == 0).mean(["store", "day"]).max() > 0.5


def test_regular_prices_have_zones_and_lasting_changes(quiet):
    price = quiet.panel["price"]
    assert quiet.effects.empty
    assert quiet.calendar.empty
    assert 0.2 < (price.max("day") > price.min("day")).any("store").mean() < 0.6
    assert (price.max("store") / price.min("store")).median() == pytest.approx(1.08, abs=0.01)
    assert (quiet.panel["cost"] / price).max() < 0.8


@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 11, 30), (3, 2, 4)])
def test_tiny_chains_can_be_drawn(tmp_path, sizes):
    sizes = dict(zip(("stores", "products", "days"), sizes, strict=True))
    effects = scdask.simulate(tmp_path, pricing="high-low", **sizes)
    assert effects.notna().all(axis=None)
    assert len(pd.read_csv(tmp_path / "products.csv")) == sizes["products"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pricing": "low"}, "steady or high-low"),
        ({"pricing": "high-low", "campaigns": 3}, "Leave out campaigns="),
        ({"pricing": "high-low", "scenario": "A"}, "Leave out pricing="),
    ],
)
def test_bad_requests_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        scdask.simulate(tmp_path, **options)


def test_only_the_tables_of_an_earlier_simulation_are_replaced(tmp_path):
    scdask.simulate(tmp_path, **SMALL, format="zarr")
    scdask.simulate(tmp_path, products=1, format="zarr")
    assert not (tmp_path / "products.csv").exists()
    (tmp_path / "products.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds products\.csv"):
        scdask.simulate(tmp_path, **SMALL)
