"""Pools have the same numbers wherever they are made: within a part, on a worker or here."""

import logging

import numpy as np
import pandas as pd
import pytest

import scdask
from scdask.analysis import pool_batches
from scdask.engine import finishing, plan
from scdask.execution import progress
from scdask.inference import dependence
from scdask.results import run
from tests.samples import assert_same_tables, factor_array, fill_the_disk_at

TABLES = ("summary", "pooled", "pooled_series", "notes")


def sweep(**options):
    """Four products with three campaigns each. The last product's units have no sales."""
    sales = factor_array(30, 60, n_products=4)
    sales.loc["s001", :, [7, 41]] = sales.loc["s002", :, :20] = np.nan
    sales.loc[:"s004", "p003"] = np.nan
    spans = [(0, 40, 44), (1, 40, 44), (2, 40, 44), (3, 43, 50), (4, 43, 50), (0, 55, 57)]
    rows = [(p, f"s{unit:03}", *span) for p in sales["product"].values for unit, *span in spans]
    episodes = pd.DataFrame(rows, columns=["product", "store", "start", "end"])
    options = {"method": ["did", "ridge"], "pool": "product"} | options
    return scdask.placebo(sales, episodes=episodes, **options)


@pytest.fixture(scope="module")
def expected():
    return sweep()


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.02)
    monkeypatch.setattr(plan, "_TASKS_A_PRODUCT", 1)


def stored_gaps(folder):
    return len(pd.read_parquet(folder / "pool_gaps.parquet"))


def test_a_products_pool_is_the_pool_of_that_product_alone(expected):
    alone = sweep(only="p001", pool="all")
    for table in ("pooled", "pooled_series"):
        own = getattr(expected, table).query("pool == 'p001'").reset_index(drop=True)
        pd.testing.assert_frame_equal(own.assign(pool="all"), getattr(alone, table))
    assert expected.pooled.query("pool == 'p003'")["n_studies"].tolist() == [0, 0]


@pytest.mark.usefixtures("small_parts")
@pytest.mark.parametrize("is_stored", [False, True])
def test_workers_pool_the_products(expected, client, is_stored, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.delattr(pool_batches.Pooling, "tables")  # the workers have their own
    with caplog.at_level(logging.INFO, "scdask"):
        result = sweep(client=client, out=tmp_path if is_stored else None)
    assert_same_tables(result, expected, TABLES)
    assert "Pooling: " in caplog.text


def test_with_short_series_no_whole_gaps_are_stored(expected, client, tmp_path):
    assert_same_tables(sweep(keep_series=1, client=client, out=tmp_path), expected, TABLES)
    assert stored_gaps(tmp_path) == 0
    assert_same_tables(scdask.open_run(tmp_path), expected, TABLES)


@pytest.mark.usefixtures("small_parts")
def test_a_product_in_several_parts_keeps_its_gaps_for_the_end(expected, client, tmp_path):
    assert_same_tables(sweep(keep_series=1, client=client, out=tmp_path), expected, TABLES)
    assert stored_gaps(tmp_path) > 0


def test_a_run_that_stopped_while_finishing_is_resumed(expected, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        fill_the_disk_at(patch, "summary.")
        with pytest.raises(OSError, match="No space"):
            sweep(keep_series=1, out=tmp_path)
    assert_same_tables(sweep(keep_series=1, out=tmp_path), expected, TABLES)


@pytest.mark.parametrize("pool", ["all", "unit"])
def test_a_run_that_is_finished_in_little_memory(pool, tmp_path, monkeypatch, request):
    at_once = sweep(pool=pool, out=tmp_path / "at once")
    request.getfixturevalue("small_parts")
    monkeypatch.setattr(finishing, "_BYTES_A_TASK", 1)
    monkeypatch.setattr(pool_batches, "_BYTES_AT_ONCE", 1)
    monkeypatch.setattr(dependence, "_BYTES_A_TURN", 2**13)
    monkeypatch.setattr(run, "_ROWS_A_PIECE", 3)
    assert_same_tables(sweep(pool=pool, keep_series=0, out=tmp_path / "pieces"), at_once, TABLES)
    written = (pd.read_csv(tmp_path / name / "summary.csv") for name in ("at once", "pieces"))
    pd.testing.assert_frame_equal(*written)
