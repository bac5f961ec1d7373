"""A Dataset that was opened before an append."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scdask
from scdask._errors import RunError
from tests.panel.tills import ingested, opened


def totals(products, days=range(12), stores="abc"):
    """Each product sells its own number everywhere, and a little more each day."""
    cells = [
        (s, p, d, p + d / 100 + ord(s) / 1e4, 1.0) for s in stores for p in products for d in days
    ]
    return pd.DataFrame(cells, columns=["store", "product", "time", "quantity", "price"])


def test_one_from_open_panel_says_that_it_is_out_of_date(tmp_path):
    ingested(totals([5, 6]), tmp_path)
    reader = scdask.open_panel(tmp_path)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(reader)).load(), opened(tmp_path))
    for product in (4, 3):
        ingested(totals([product]), tmp_path, append=True)
        with pytest.raises(RunError, match="Open it again"):
            reader["quantity"].compute()
        with pytest.raises(RunError, match="Open it again"):
            scdask.placebo(reader, treated="a", start=8, method="did")


def test_it_does_not_read_a_lost_chunk_as_absent_values(tmp_path):
    ingested(totals([5, 6]), tmp_path)
    (tmp_path / "quantity/c.0.1.0").unlink()
    assert scdask.open_panel(tmp_path)["quantity"].sel(product="5").notnull().all()
    with pytest.raises(scdask.InputError, match="is missing"):
        scdask.open_panel(tmp_path).load()


def test_one_from_xarray_never_gets_another_cells_value(tmp_path):
    appends = [totals([product]) for product in (4, 3, 9, 2)]
    appends += [
        totals([5], [12]),
        totals([1]),
        totals([5], stores="A"),
        totals([0]),
        totals([5], [-1]),
    ]
    readers = []
    for rows in (totals([5, 6]), *appends):
        panel = ingested(rows, tmp_path, append=True)
        assert float(panel["quantity"].sel(store="b", product="6", day=3)) == pytest.approx(6.0398)
        for reader, then in readers:
            for product in reader["product"].values:
                with contextlib.suppress(ValueError):
                    found = reader["quantity"].sel(product=product).values
                    assert (
                        np.isnan(found) | (found == then["quantity"].sel(product=product))
                    ).all()
        readers.append((xr.open_zarr(tmp_path), panel))
    study = {"treated": "a", "start": 8, "method": "did"}
    pd.testing.assert_frame_equal(*(scdask.placebo(s, **study).summary for s in (tmp_path, panel)))


def test_padding_goes_as_days_are_added(tmp_path):
    nights = [totals([5]), totals([4]), totals([3]), *(totals([5], [day]) for day in range(12, 15))]
    for rows in nights:
        ingested(rows, tmp_path, append=True)
    assert xr.open_zarr(tmp_path)["quantity"].encoding["chunks"] == (3, 1, 15)
