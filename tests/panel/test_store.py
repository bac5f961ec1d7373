import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import scdask
from scdask import InputError
from scdask._errors import RunError
from scdask.panel.model import PRICES, Roles
from scdask.panel.store.reader import describe, is_stored, open_stored
from tests.panel.tills import ingested, opened, till_lines


@pytest.fixture
def url(tmp_path):
    ingested(till_lines(), tmp_path / "panel", regular_price="regular")
    return str(tmp_path / "panel")


def append_to(url, seed=1):
    ingested(till_lines(seed=seed), url, regular_price="regular", append=True)


def test_plain_xarray_opens_every_version_without_a_warning(url):
    for seed in (1, 2):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            panel = xr.open_zarr(url).load()
            xr.testing.assert_identical(xr.open_zarr(url, consolidated=False), panel)
        assert panel["price"].dims == ("store", "product", "day")
        assert panel.attrs["scdask_format_version"] == 2
        assert scdask.open_panel(url)["quantity"].data.chunksize == (4, 1, 30)
        append_to(url, seed)


def test_slabs_are_what_zarr_reads(url):
    panel, expected = open_stored(url), opened(url).sel(product="p3")
    slab = pickle.loads(pickle.dumps(panel.take(["p3"]))).read("p3", PRICES)
    np.testing.assert_array_equal(slab.outcome, expected["quantity"])
    np.testing.assert_array_equal(slab.variables["price"], expected["price"])
    np.testing.assert_array_equal(slab.variables["regular_price"], expected["regular_price"])
    np.testing.assert_array_equal(panel.calendar.labels, expected["day"])
    np.testing.assert_array_equal(
        open_stored(url, Roles("store", "day", "price")).read("p3").outcome, slab.variables["price"]
    )
    assert panel.read("p3").variables == {}


def test_a_portion_is_small_however_many_products_there_are(tmp_path):
    ingested(till_lines(products=600), tmp_path / "wide")
    assert len(pickle.dumps(open_stored(str(tmp_path / "wide")).take(["p1"]))) < 2500


def test_the_fingerprint_follows_the_data_and_not_the_place(url, tmp_path):
    before = open_stored(url).fingerprint()
    copy = str(shutil.copytree(url, tmp_path / "copy", copy_function=shutil.copy))
    assert open_stored(copy).fingerprint() == before
    zarr.open_array(f"{copy}/quantity")[0, 2, 5] = 99
    assert open_stored(copy).read("p2").outcome[0, 5] == 99
    append_to(url)
    assert len({before, open_stored(copy).fingerprint(), open_stored(url).fingerprint()}) == 3


def test_a_reader_notices_an_append(url):
    panel = open_stored(url)
    panel.read("p0")
    append_to(url)
    with pytest.raises(RunError, match="changed while"):
        panel.read("p1")
    append_to(url, seed=2)
    with pytest.raises(RunError, match="changed while"):
        panel.take(["p1"]).read("p1")


def test_lost_and_damaged_chunks_do_not_read_as_values(url, tmp_path):
    (tmp_path / "panel/quantity/c.0.1.0").unlink()
    chunk = tmp_path / "panel/quantity/c.0.2.0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    for product, message in (("p1", "is missing"), ("p2", "is damaged")):
        with pytest.raises(InputError, match=message):
            open_stored(url).read(product)


def test_a_later_format_is_refused(url, tmp_path):
    root = json.loads((path := tmp_path / "panel/zarr.json").read_text())
    root["attributes"]["scdask_format_version"] = 3
    path.write_text(json.dumps(root))
    assert is_stored(url)
    for use in (open_stored, scdask.open_panel, scdask.find_episodes, append_to):
        with pytest.raises(InputError, match="format version 3"):
            use(url)


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_panels_that_other_tools_rearranged_are_left_to_xarray(url, tmp_path):
    panel = opened(url)
    panel.isel(day=slice(20)).drop_encoding().to_zarr(tmp_path / "cut")
    (panel["price"] < 2).rename("promo").to_zarr(url, mode="a")
    for place in (url, str(tmp_path / "cut")):
        assert not is_stored(place)
        result = scdask.placebo(place, only="p0", treated="3", start="2024-01-15", method="did")
        assert result.summary["status"].tolist() == ["ok"]
        with pytest.raises(InputError, match="another tool"):
            append_to(place)


def test_unknown_variables_are_refused(url):
    with pytest.raises(InputError, match="Did you mean 'quantity'"):
        open_stored(url, Roles("store", "day", "quantities"))
    with pytest.raises(InputError, match="--episodes"):
        open_stored(url, Roles("store", "day", "quantity", treatment="promo"))


def test_the_description_adds_up_all_ingests(url):
    append_to(url)
    facts = describe(url)
    assert facts["calendar"] == "30 days, 2024-01-01 to 2024-01-30"
    assert (facts["files"], facts["rows"]) == ("2", "8,000 read")
