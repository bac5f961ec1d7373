import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import scdask
from scdask import InputError
from scdask.cli import main
from scdask.kernels.counts import poisson_quantiles
from scdask.simulation import writing
from scdask.simulation.chain import poisson
from scdask.simulation.scenarios import draw_scenario
from tests.panel.tills import assert_same_panel, ingested, opened

SMALL = {"stores": 20, "products": 6, "days": 120, "campaigns": 2}


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_till_lines_add_up_to_the_direct_panel(tmp_path, suffix):
    effects = scdask.simulate(tmp_path / "lines", **SMALL, format=suffix)
    assert effects.equals(scdask.simulate(tmp_path / "direct", **SMALL, format="zarr"))
    panel = ingested(tmp_path / "lines/transactions", tmp_path / "panel")
    assert_same_panel(panel.fillna(0), opened(tmp_path / "direct/panel.zarr").fillna(0))


def test_tasks_and_workers_change_nothing_and_the_seed_does(tmp_path, client, monkeypatch):
    def panel(**options):
        scdask.simulate(tmp_path, **SMALL, format="zarr", **options)
        return opened(tmp_path / "panel.zarr")

    first = panel()
    monkeypatch.setattr(writing, "_CELLS_A_TASK", 1)
    xr.testing.assert_identical(panel(client=client), first)
    assert not panel(seed=1).equals(first)


def test_the_chain_has_weeks_slow_sellers_closures_and_true_effects(tmp_path):
    effects = scdask.simulate(tmp_path, format="zarr", products=40)
    panel = opened(tmp_path / "panel.zarr")
    quantity = panel["quantity"]
    by_weekday = quantity.groupby("day.weekday").mean(...)
    assert by_weekday[5] > 1.5 * by_weekday[1]
    assert (quantity == 0).mean(["store", "day"]).max() > 0.5
    assert 0 < quantity.isnull().all("product").mean() < 0.05
    assert 0 < quantity.isnull().all("day").mean() < 0.1
    assert len(pd.read_csv(tmp_path / "effects.csv")) == len(effects) == 40 * 6
    for row in effects[::17].itertuples():
        cells = panel.sel(store=row.store, product=row.product, day=slice(row.start, row.end))
        assert cells["quantity"].mean() == pytest.approx(row.counterfactual + row.effect)
        assert row.cumulative == pytest.approx(row.effect * cells["quantity"].count())


def test_counts_agree_with_scipy():
    rng = np.random.default_rng(0)
    uniform, mean = rng.random((20, 300)), rng.uniform(0, 1, (20, 300)) ** 4 * 100
    counts = poisson_quantiles(uniform, mean, np.exp(-mean))
    np.testing.assert_array_equal(counts, stats.poisson.ppf(uniform, mean))
    means = np.repeat([[2.0], [5000.0]], 10_000, axis=1)
    np.testing.assert_allclose(poisson(rng, means).var(axis=1), [2, 5000], rtol=0.05)


def test_a_chain_without_campaigns_has_no_effects(tmp_path):
    assert scdask.simulate(tmp_path, stores=1, products=1, days=1, campaigns=0).empty


def test_a_scenario_goes_into_placebo():
    printed = CliRunner().invoke(main, ["simulate", "--scenario", "b", "--seed", "3"]).stdout
    table = pd.read_csv(io.StringIO(printed))
    np.testing.assert_allclose(table["quantity"], draw_scenario("B", 3).outcomes.ravel())
    true = table["quantity"] - table["counterfactual"]
    np.testing.assert_allclose(true, 20 * table["treatment"], atol=1e-9)
    result = scdask.placebo(table, treatment="treatment", method="adh:intercept=true")
    assert result.summary["effect"].item() == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": None}, "Give out="),
        ({"scenario": "G"}, "no scenario"),
        ({"scenario": "A", "stores": 5}, "Leave out stores="),
        ({"stores": 0}, "stores="),
        ({"days": 40}, "at least 63 days"),
        ({"daily_sales": float("nan")}, "daily_sales="),
        ({"seed": -1}, "seed="),
        ({"format": "xlsx"}, "format="),
    ],
)
def test_bad_requests_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        scdask.simulate(**({"out": tmp_path} | options))


def test_only_an_earlier_simulation_is_replaced(tmp_path):
    (real := tmp_path / "transactions" / "real.csv").parent.mkdir()
    real.write_text("mine")
    with pytest.raises(InputError, match="already holds transactions"):
        scdask.simulate(tmp_path, **SMALL)
    for seed in (0, 1):
        scdask.simulate(tmp_path, **SMALL, format="zarr", seed=seed)
    assert real.read_text() == "mine"


def test_the_steady_chain_keeps_its_released_numbers(tmp_path):
    effects = scdask.simulate(tmp_path, **SMALL, pricing="steady", format="zarr")
    sold = opened(tmp_path / "panel.zarr")["quantity"].sum().item()
    assert (sold, effects["cumulative"].sum()) == (109063, 1196)
