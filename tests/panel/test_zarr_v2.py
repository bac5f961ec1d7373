"""Zarr v2 has one field for the value of unwritten cells and for the mark of no value."""

import numpy as np
import pytest
import xarray as xr
import zarr

from scdask.panel.model import STORED_ROLES
from scdask.panel.sources import open_source

VALUES = np.array([[0, 0, 0, 0], [3, 0, -9, 5], [1, 2, 0, 4]])


def written(path, dtype="i4", fill_value=0, **attributes):
    """Store 0 and the first day are zeros too, and the first chunk is never written."""
    group = zarr.open_group(path, mode="w", zarr_format=2)
    dates = {"units": "days since 2024-01-01"}
    for name, size, own in (("store", 3, {}), ("day", 4, dates)):
        own = own | {"_ARRAY_DIMENSIONS": [name]}
        group.create_array(name, data=np.arange(size), fill_value=0, attributes=own)
    group.create_array(
        "quantity",
        data=VALUES.astype(dtype),
        chunks=(1, 4),
        fill_value=fill_value,
        attributes={"_ARRAY_DIMENSIONS": ["store", "day"], **attributes},
    )
    return path


@pytest.mark.parametrize("dtype", ["i4", "f8"])
@pytest.mark.parametrize(
    ("declared", "absent"),
    [
        ({}, None),
        ({"fill_value": -9}, -9),
        ({"missing_value": -9}, -9),
        ({"_FillValue": -9}, -9),
        ({"missing_value": 0}, 0),
        ({"_FillValue": 0}, 0),
    ],
)
def test_only_a_declared_value_is_absent(tmp_path, dtype, declared, absent):
    panel = open_source(written(tmp_path / "v2.zarr", dtype, **declared), STORED_ROLES)
    assert (panel.units, panel.calendar.text(0)) == (["0", "1", "2"], "2024-01-01")
    expected = np.where(np.equal(VALUES, absent), np.nan, VALUES)
    np.testing.assert_array_equal(panel.take([""]).read("").outcome, expected)


def test_zeros_that_xarray_has_masked_are_pointed_out(tmp_path):
    opened = xr.open_zarr(written(tmp_path / "v2.zarr"), consolidated=False)
    panel = open_source(opened.drop_vars(["store", "day"]), STORED_ROLES)
    assert "mask_and_scale=False" in panel.notes[0].text
