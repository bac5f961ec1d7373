"""A stored panel takes the roles that its table does."""

import pickle

import numpy as np
import pandas as pd
import pytest

import scdask
from scdask import InputError
from scdask.panel.model import PRICES, Roles
from scdask.panel.store import by_store
from scdask.panel.store.reader import open_stored
from scdask.panel.store.snapshot import Snapshot

SWAPPED = {"unit": "product", "product": "store", "method": "did"}
STUDY = {"treated": "2", "start": "2024-02-01"}


@pytest.fixture(scope="module")
def table():
    """Stores and products share ids. Product 2 is on offer in store 1, and sells 30 more."""
    days = pd.date_range("2024-01-01", periods=38)
    cells = pd.MultiIndex.from_product([range(1, 6), range(1, 8), days])
    rows = cells.to_frame(index=False, name=["store", "product", "day"])
    on_offer = rows.eval("store == 1 and product == 2 and day >= '2024-02-01'")
    noise = np.random.default_rng(0).integers(3, size=len(rows))
    rows["quantity"] = 10 * rows["store"] + 7 * rows["product"] + noise + 30 * on_offer
    rival = rows.eval("store == 1 and product == 5 and day >= '2024-02-03'")
    rows = rows.assign(price=np.where(on_offer | rival, 1.5, 2.0), feature=1 * on_offer)
    return rows.query("not (store == 3 and product == 7)")


@pytest.fixture(scope="module")
def panel(table, tmp_path_factory):
    names = {"store": "Shop", "product": "UPC", "day": "Date", "quantity": "Units"}
    columns = dict(zip(("store", "product", "time", "quantity"), names.values(), strict=True))
    out = tmp_path_factory.mktemp("roles") / "panel"
    scdask.ingest(table.rename(columns=names), out, **columns, price="price", promoted="feature")
    return out


def assert_same(one, other, tables=("summary", "weights")):
    for name in tables:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_dtype=False)


@pytest.mark.parametrize(
    "study",
    [
        STUDY | {"only": "1"},
        STUDY,
        {"treatment": "feature"},
        {"episodes": pd.DataFrame({"unit": [2], "start": "2024-02-01", "end": None}), "only": 1},
    ],
)
def test_a_stores_other_products_are_donors(table, panel, study):
    result = scdask.placebo(panel, **SWAPPED, **study)
    assert_same(result, scdask.placebo(table, **SWAPPED, **study))
    assert result.summary["effect"][0] == pytest.approx(30, abs=1)


def test_power_and_revenue(table, panel):
    options = {"length": 5, "only": "2", **SWAPPED}
    assert_same(scdask.power(panel, **options), scdask.power(table, **options), ["summary"])
    options = {"outcome": "revenue", **SWAPPED, **STUDY}
    with_revenue = table.eval("revenue = quantity * price")
    assert_same(scdask.placebo(panel, **options), scdask.placebo(with_revenue, **options))


def test_on_a_cluster(panel, client):
    there = scdask.placebo(panel, **SWAPPED, **STUDY, client=client)
    assert_same(there, scdask.placebo(panel, **SWAPPED, **STUDY))


def test_one_pass_over_the_chunks_serves_a_block_of_stores(panel, monkeypatch):
    reads, read = [], Snapshot.values
    monkeypatch.setattr(Snapshot, "values", lambda *given: reads.append(1) or read(*given))
    monkeypatch.setattr(by_store, "_BLOCK_BYTES", 3 * 8 * 7 * 38 * 4)  # three stores
    swapped = open_stored(str(panel), Roles("product", "day", "quantity", "store"))
    expected = scdask.open_panel(panel).load()
    for store in swapped.products:
        slab = pickle.loads(pickle.dumps(swapped.take([store]))).read(store, PRICES)
        np.testing.assert_array_equal(slab.outcome, expected["quantity"].sel(store=store))
        np.testing.assert_array_equal(slab.variables["price"], expected["price"].sel(store=store))
    assert len(reads) == 2 * 7 * 2  # blocks, products, variables
    assert swapped.fingerprint() != open_stored(str(panel)).fingerprint()


def test_the_names_of_the_ingested_columns_serve_too(panel):
    named = {"time": "date", "outcome": "Units", "method": "did", **STUDY}
    for unit, product, own in (("Shop", "UPC", {"method": "did"}), ("UPC", "Shop", SWAPPED)):
        result = scdask.placebo(panel, unit=unit, product=product, **named)
        assert_same(result, scdask.placebo(panel, **own, **STUDY))


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"unit": "nonsense"}, "no dimension 'nonsense' for unit"),
        ({"unit": "day"}, "no dimension 'day' for unit"),
        ({"time": "store"}, "no dimension 'store' for time"),
        ({"product": "brand"}, "no dimension 'brand' for product"),
        ({"product": "store"}, "both name"),
        ({"outcome": "Shop"}, "no variable 'Shop'"),
    ],
)
def test_other_roles_are_refused(panel, roles, message):
    with pytest.raises(InputError, match=message):
        scdask.placebo(panel, **roles, **STUDY)
