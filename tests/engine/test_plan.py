import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scdask
from scdask.engine import plan
from scdask.execution import threads
from tests.samples import TABLES, assert_same_tables, factor_array


def test_a_dry_run_counts_the_work_and_writes_nothing(tmp_path):
    options = {"treated": ["s000", "s001"], "start": 30, "method": ["adh", "did"]}
    estimate = scdask.placebo(factor_array(n_products=3), **options, out=tmp_path, dry_run=True)
    assert estimate[["studies", "cohorts", "fits", "tasks"]].tolist() == [6, 3, 72, 1]
    assert estimate["bytes_read"] == 12 * 3 * 40 * 8
    assert not list(tmp_path.iterdir())


def test_planning_a_catalogue_reads_only_a_few_products():
    import dask.array

    reads = []

    def read():
        reads.append(1)
        return np.ones((576, 1, 476))

    shape = (576, 27_207, 476)
    values = dask.array.map_blocks(
        read, chunks=((576,), (1,) * shape[1], (476,)), meta=np.empty((0, 0, 0))
    )
    coords = {
        name: np.arange(n) for name, n in zip(("store", "product", "day"), shape, strict=True)
    }
    products = np.repeat(np.arange(shape[1]), 3)
    episodes = pd.DataFrame({"product": products, "store": np.arange(len(products)) % 576})
    episodes = episodes.assign(start=400 + products % 50, end=413 + products % 50)
    panel = xr.DataArray(values, coords, name="quantity")
    estimate = scdask.placebo(panel, episodes=episodes, method="adh", dry_run=True)
    assert (estimate["cohorts"], estimate["fits"]) == (27_207, 27_207 * 576)
    assert len(reads) < 20


def test_cohorts_that_planning_cannot_see_are_fitted_once_each(monkeypatch, tmp_path):
    array = factor_array(n_products=40)
    array[:6] = array[:6].where(np.random.default_rng(0).random(array[:6].shape) > 0.02)
    options = {"treated": array.store.values[:6], "start": 30, "method": "did", "pool": "product"}
    options["own_placebos"] = True
    whole = scdask.placebo(array, **options)
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.004)
    expected = scdask.placebo(array, **options, dry_run=True)["cohorts"]
    in_pieces = scdask.placebo(array, **options, out=tmp_path)
    assert_same_tables(in_pieces, whole, [*TABLES, "pooled"])
    assert_same_tables(in_pieces.select(unit="s005"), whole.select(unit="s005"))
    cohorts = pd.read_parquet(tmp_path / "summary.parquet")["cohort"].nunique()
    assert 40 < cohorts == pytest.approx(expected, rel=0.2)


@pytest.fixture(scope="module")
def very_wide():
    values = np.random.default_rng(0).normal(10, 1, (100_000, 20))
    return xr.DataArray(
        values, {"store": np.arange(100_000), "day": np.arange(20)}, name="quantity"
    )


def test_a_hopeless_number_of_placebos_is_refused_with_its_estimate(very_wide):
    with pytest.raises(scdask.InputError, match=r"core-minutes.*max_placebos="):
        scdask.placebo(very_wide, treated=0, start=15)


@pytest.mark.parametrize("max_donors", [None, 30])
def test_limits_make_it_feasible(very_wide, max_donors):
    options = {"method": "adh", "max_placebos": 3, "max_donors": max_donors}
    [row] = scdask.placebo(very_wide, treated=0, start=15, **options).summary.itertuples()
    assert (row.status, row.n_placebos, row.n_donors) == ("ok", 3, max_donors or 99_999)


def test_a_task_that_cannot_fit_in_memory_is_refused(very_wide, monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "available_memory", lambda: 5e7)
    with pytest.raises(scdask.InputError, match=r"would need about \d+ MB"):
        scdask.placebo(very_wide, treated=0, start=15, max_placebos=100_000, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_an_unreadable_product_is_a_row_with_its_reason(tmp_path):
    array = factor_array(n_products=3)
    named = array.assign_coords({key: array[key].astype(object) for key in ("store", "product")})
    named.chunk(product=1).to_zarr(tmp_path, consolidated=False)
    (tmp_path / "quantity/c/0/1/0").write_bytes(b"damaged")
    status = scdask.placebo(tmp_path, treated="s000", start=30, method="did").summary["status"]
    assert status[[0, 2]].tolist() == ["ok", "ok"]
    assert "could not be read" in status[1]
