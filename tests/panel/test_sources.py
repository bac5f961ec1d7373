import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import scdask
from scdask import _memory as limits
from scdask._errors import InputError
from scdask.io.ids import IdIndex
from scdask.panel.model import PRICES, Roles
from scdask.panel.sources import open_source
from tests.panel.samples import (
    DAYS,
    UNITS,
    VALUES,
    as_csv,
    assert_is_sample,
    long_frame,
    opened,
    saved,
)

WIDE = pd.DataFrame(VALUES.T, DAYS.rename("day"), UNITS)
ARRAY = xr.DataArray(VALUES, {"store": np.array(UNITS, object), "day": DAYS}, name="quantity")


def chain(products=3):
    """A Dataset in which product k sells k times the sample."""
    scale = xr.DataArray(np.arange(products), {"product": np.arange(products)})
    return xr.Dataset({"quantity": ARRAY * scale, "price": ARRAY * 0 + 2, "regular_price": scale})


@pytest.mark.parametrize(
    "source",
    [
        long_frame(),
        long_frame().set_index(["day", "store"]),
        long_frame().set_index(["store", "day"])["quantity"],
        long_frame().set_index("store", drop=False),
        long_frame().convert_dtypes(),
        long_frame().convert_dtypes(dtype_backend="pyarrow"),
        long_frame().astype(object),
        long_frame().astype(str),
        long_frame().astype({"store": pd.CategoricalDtype([*UNITS, "unused"]), "day": "category"}),
        long_frame().assign(day=lambda frame: frame["day"].dt.date),
        long_frame().assign(day=lambda frame: frame["day"].dt.to_period("D")),
        ARRAY,
        ARRAY.T[::-1, ::-1],
        ARRAY.chunk(store=2),
        ARRAY.to_dataset(),
    ],
)
def test_every_kind_of_source_gives_the_same_panel(source):
    assert_is_sample(pickle.loads(pickle.dumps(opened(source))))


def test_wide_tables(tmp_path):
    assert_is_sample(opened(WIDE, wide=True))
    assert_is_sample(opened(WIDE.rename_axis(None).iloc[::-1, ::-1], wide=True))
    assert_is_sample(
        opened(saved(tmp_path, "Sales\n" + WIDE.to_csv(sep=";", decimal=",")), wide=True)
    )
    with pytest.raises(InputError, match=r"a column per unit\. To read that, give wide=True"):
        scdask.placebo(WIDE, treated="NA", start=DAYS[9])
    with pytest.raises(InputError, match="more than one column called 'NA'"):
        opened(WIDE[["NA", "1e5", "NA"]], wide=True)
    assert_is_sample(opened(WIDE.assign(remark="checked"), wide=True))
    with pytest.raises(InputError, match=r"row 19: 'x' in column 'late' is not a number"):
        opened(WIDE.assign(remark="checked", late=["1"] * 19 + ["x"]), wide=True)
    assert "'Total' looks like a sum" in opened(WIDE.assign(Total=1), wide=True).notes[0].text


def test_a_wide_table_may_mix_types_and_hold_products():
    frame = pd.DataFrame({"day": [1, 2, 1], "product": list("ppq"), "b": [1, 2, 3]})
    panel = opened(frame.assign(c=[4.5, 5.5, 6.5], a=[7, 8, 9]), wide=True)
    assert_array_equal(panel.read("p").outcome, [[7, 8], [1, 2], [4.5, 5.5]])
    assert_array_equal(panel.read("q").outcome, [[9, np.nan], [3, np.nan], [6.5, np.nan]])


@given(st.integers(0, 2**16))
def test_a_shuffled_gappy_table_equals_its_pivot(seed):
    full = chain()["quantity"].to_dataframe().reset_index()
    frame = full.sample(frac=0.8, random_state=seed)
    panel = opened(frame)
    assert (
        panel.fingerprint()
        == opened(frame.sort_index()).fingerprint()
        != opened(full).fingerprint()
    )
    for product, rows in frame.groupby("product"):
        pivot = rows.pivot(index="store", columns="day", values="quantity")
        assert_array_equal(panel.read(str(product)).outcome, pivot.reindex(UNITS, columns=DAYS))


def test_whole_absent_dates_are_nan_and_named():
    frame = long_frame()
    for source in (frame[frame["day"] != DAYS[3]], ARRAY.drop_isel(day=3)):
        panel = opened(source)
        assert_array_equal(panel.read("").outcome, np.where(np.arange(20) == 3, np.nan, VALUES))
        assert "lacks 1 period: 2021-01-08" in panel.notes[0].text


def test_repeated_keys_are_shown(tmp_path):
    path = saved(tmp_path, as_csv(long_frame().iloc[[*range(100), 41, 41]]))
    message = r"'NA' at 2021-01-06 \(lines 43 and 102\)\. .*`scdask ingest`.*--product"
    with pytest.raises(InputError, match=message):
        opened(path)
    for dim, label in (("store", "06270"), ("day", "2021-01-05")):
        with pytest.raises(InputError, match=f"'{dim}' has repeated keys: '{label}'"):
            opened(ARRAY.isel({dim: [0, 1, 0]}))


def test_an_id_on_one_row_alone_is_pointed_out():
    frame = long_frame()
    frame.loc[85, "store"] = "Tromso"
    assert "only one row: 'Tromso' (The DataFrame, row 85)" in opened(frame).notes[0].text


def test_numbers_as_ids_are_text_in_numeric_order():
    frame = pd.DataFrame({"store": [10.0, 9.0, 100.0], "day": 1, "quantity": [1, 2, 3]})
    assert opened(frame).units == ["9", "10", "100"]
    assert opened(frame.assign(store=[10, "9", 2.5])).units == ["10", "2.5", "9"]
    assert "'A' and 'a'" in opened(frame.assign(store=list("Aab"))).notes[0].text


@pytest.mark.parametrize("as_table", [False, True])
def test_products_prices_and_treatment(as_table):
    source = chain().assign(on=ARRAY > 0).rename(product="item")
    source = source.to_dataframe() if as_table else source
    panel = opened(source, product="item", treatment="on")
    assert panel.products == ["0", "1", "2"]
    assert panel.read("2").variables == {}
    part = panel.take(["2"])
    slab = part.read("2", ["treatment", *PRICES])
    assert part.products == ["2"]
    assert_array_equal(slab.outcome, 2 * VALUES)
    assert_array_equal(slab.variables["treatment"], VALUES > 0)
    assert_array_equal(slab.variables["price"], np.full(VALUES.shape, 2))
    assert_array_equal(slab.variables["regular_price"], np.full(VALUES.shape, 2))
    with pytest.raises(InputError, match="--product"):
        opened(source)


@pytest.mark.parametrize(
    ("source", "roles", "message"),
    [
        (long_frame().assign(on=2), {"treatment": "on"}, "has 2, but --treatment takes only 0"),
        (ARRAY.assign_coords(on=ARRAY * 0 + 2), {"treatment": "on"}, "is 2. Use only 0 and 1"),
        (ARRAY.where(VALUES[2, 1] != ARRAY, np.inf), {}, "'NA' at 2021-01-06 is inf"),
        (long_frame().assign(quantity=np.nan), {}, "no values in column 'quantity'"),
        (long_frame().assign(quantity=DAYS[0]), {}, "is not a number"),
        (long_frame().assign(store=[[1]] * 100), {}, "column of plain values"),
        (long_frame().replace("NA", None), {}, r"row 40 \(and 19 more\): 'store' is empty"),
        (long_frame(), {"unit": "day"}, "both name the column"),
        (long_frame().assign(at=range(100)), {"unit": "at"}, "probably a timestamp"),
        (long_frame().assign(day=range(100)), {}, "100 times in 100 rows.*scdask ingest"),
        (ARRAY, {"unit": "stores"}, "no dimension 'stores' for --unit. Did you mean 'store'"),
        (ARRAY.to_dataset(), {"outcome": "sales"}, "no variable 'sales' for --outcome"),
        (ARRAY[:0], {}, "empty"),
        (VALUES, {}, "ndarray cannot be a source"),
    ],
)
def test_a_source_that_cannot_be_a_panel_is_refused(source, roles, message):
    with pytest.raises(InputError, match=message):
        opened(source, **roles).read("", ["treatment"])


def test_a_faulty_price_column_does_not_stop_a_study():
    panel = opened(long_frame().assign(price="free"))
    assert panel.read("", PRICES).variables == {}
    assert panel.notes[0].text.startswith("Prices are not used")


def test_many_sparse_products_need_no_cube():
    rows = np.arange(30_000)
    frame = pd.DataFrame({"store": rows % 997, "day": rows % 499, "product": rows // 6})
    panel = opened(frame.assign(quantity=rows))  # a cube would take 20 GB
    assert np.nansum(panel.read("4999").outcome) == rows[-6:].sum()
    assert len(pickle.dumps(panel.take(["7"]))) < 20_000


def test_a_lazy_array_is_computed_by_product_and_not_before():
    computed = []

    def record(block):
        computed.append(block.shape)
        return block

    array = chain()["quantity"].chunk(product=1)
    array.data = array.data.map_blocks(record, meta=np.empty((0, 0, 0)))
    part = opened(array).take(["1", "2"])
    assert not computed
    assert_array_equal(part.read("2").outcome, 2 * VALUES)
    assert computed == [(5, 20, 1)]


@pytest.mark.parametrize("chunked", [False, True])
def test_a_portion_of_an_array_leaves_the_other_products_behind(chunked):
    array = chain(200)["quantity"]
    panel = opened(array.chunk(product=1) if chunked else array)
    assert len(pickle.dumps(panel.take(["7"]))) < array.nbytes / 20


def test_lazy_and_persisted_arrays_are_read_on_a_worker(client):
    lazy = chain()["quantity"].chunk(product=1)
    for array in (lazy, client.persist(lazy)):
        part = opened(array).take(["2"])
        assert_array_equal(part.read("2").outcome, 2 * VALUES)
        assert_array_equal(client.submit(part.read, "2").result(30).outcome, 2 * VALUES)


@pytest.mark.parametrize("version", [2, 3])
def test_any_zarr_group_is_read_lazily_and_known_by_its_content(tmp_path, version):
    def write(dataset, name):
        dataset.to_zarr(tmp_path / name, mode="w", consolidated=False, zarr_format=version)
        return opened(tmp_path / name)

    panel = write(chain(200), "first")
    sent = pickle.dumps(panel.take(["7"]))
    assert len(sent) < 20_000
    assert_array_equal(pickle.loads(sent).read("7").outcome, 7 * VALUES)
    assert panel.location == str(tmp_path / "first")
    shutil.copytree(tmp_path / "first", tmp_path / "moved")
    assert opened(tmp_path / "moved").fingerprint() == panel.fingerprint()
    assert write(chain(200) + 1, "moved").fingerprint() != panel.fingerprint()


def test_a_csv_imports_neither_xarray_nor_zarr(tmp_path):
    script = (
        "import sys; from tests.panel.samples import opened; opened(sys.argv[1]);"
        "print({'xarray', 'zarr', 'dask', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, as_csv())]
    root = __file__.rpartition("tests")[0]
    assert subprocess.run(command, capture_output=True, text=True, cwd=root).stdout == "set()\n"


def test_a_panel_beyond_memory_is_refused_with_its_estimate():
    rows = np.arange(1_000_000)
    frame = pd.DataFrame({"store": rows % 200_000, "day": rows // 2, "quantity": 1.0})
    with pytest.raises(InputError, match=r"200,000 units by 500,000 periods .* 3.2 TB .*--unit"):
        opened(frame)


def test_a_container_s_limit_counts_and_its_idle_cache_does_not(tmp_path):
    files = {"memory.max": "1000\n", "memory.current": "700\n", "memory.stat": "inactive_file 50\n"}
    for name, text in files.items():
        saved(tmp_path, text, name)
    assert list(limits.cgroup_room(tmp_path)) == [350]
    saved(tmp_path, "max\n", "memory.max")
    assert not list(limits.cgroup_room(tmp_path))
    assert limits.available_memory() > 0


def test_an_id_is_found_as_text_and_forgiven_case_and_spaces():
    index = IdIndex(["06270", "12", "California", "Utah", "UTAH"], "unit")
    values = ["06270", 12, np.int64(12), 12.0, " california ", "UTAH", "Utah "]
    assert [index.find(value, "--treated") for value in values] == [0, 1, 1, 1, 2, 4, 3]
    for value, message in (
        ("Califronia", "no unit 'Califronia'. Did you mean 'California'"),
        (6270, "did you mean '06270'"),
        ("utah", "more than one unit: 'Utah', 'UTAH'"),
    ):
        with pytest.raises(InputError, match=f"^--treated: .*{message}"):
            index.find(value, "--treated")


@pytest.mark.parametrize(
    ("name", "roles", "shape"),
    [
        ("basque.csv", "regionname year gdpcap", (1, 18, 43)),
        ("bn_liberalization.csv", "country year rgdppp", (1, 180, 46)),
        ("causalimpact_sim_data.csv", "scenario t y", (1, 5, 112)),
        ("dominicks_oj.csv.gz", "store week move brand", (11, 83, 121)),
        ("fdic_banks_small.csv", "NAME REPDTE EQR", (1, 15, 29)),
        ("frat_transactions.csv.gz", "store_id week_end_date units upc_id", (55, 77, 156)),
        ("geolift_test.csv", "location date Y", (1, 40, 105)),
        ("germany.csv", "country year gdp", (1, 17, 44)),
        ("kansas.csv", "state year_qtr lngdpcapita", (1, 50, 105)),
        ("m5_tiny.csv.gz", "store_id date units item_id", (28, 10, 1913)),
        ("prop99.csv", "state year cigsale", (1, 39, 31)),
        ("rossmann_daily.csv.gz", "Store Date Sales", (1, 1115, 942)),
        ("walmart_weekly.csv", "Store Date Weekly_Sales", (1, 45, 143)),
    ],
)
def test_public_panels_load_as_they_are(public_data, name, roles, shape):
    panel = opened(public_data / name, *roles.split())
    cube = np.array([panel.read(product).outcome for product in panel.products])
    outcome = pd.read_csv(public_data / name)[roles.split()[2]]
    assert (cube.shape, np.isfinite(cube).sum(), panel.notes) == (shape, outcome.count(), [])
    assert np.nansum(cube) == pytest.approx(outcome.sum(), rel=1e-12)


def test_the_public_wide_panel_loads_as_it_is(public_data):
    path = public_data / "causalimpact_comparison.csv"
    panel = opened(path, time="DATE", wide=True)
    assert_array_equal(panel.read("").outcome, pd.read_csv(path)[panel.units].T)


@pytest.mark.parametrize("form", ["frame", "dataset"])
def test_named_variables_and_labels_are_read_with_the_outcome(form):
    rows = pd.DataFrame({"store": list("abab"), "day": [1, 1, 2, 2], "quantity": 1.0})
    rows = rows.assign(rain=[1.0, 2, 3, 4], region=list("nsns"))
    source = rows
    if form == "dataset":
        source = rows.set_index(["store", "day"]).to_xarray().assign(region=("store", ["n", "s"]))
    roles = Roles("store", "day", "quantity", variables={"rain": "--x"}, labels=["region", "zone"])
    panel = open_source(source, roles)
    assert panel.read("").variables == {}
    assert_array_equal(panel.take([""]).read("", ["rain"]).variables["rain"], [[1, 3], [2, 4]])
    assert panel.labels("region", "--groups").to_numpy().tolist() == [["a", "n"], ["b", "s"]]
    with pytest.raises(InputError, match="zone"):
        panel.labels("zone", "--groups")
    with pytest.raises(InputError, match="'snow' for --x"):
        open_source(source, Roles("store", "day", "quantity", variables={"snow": "--x"}))
