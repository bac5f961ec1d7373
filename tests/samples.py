"""Small panels and shortcuts for tests of the whole path."""

import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from scdask._storage import Folder

ROOT = Path(__file__).parent.parent
PROP99 = ROOT / "examples" / "prop99.csv"
CALIFORNIA = {
    "unit": "state",
    "time": "year",
    "outcome": "cigsale",
    "treated": "California",
    "start": 1989,
}
CALIFORNIA_FLAGS = [f"--{name}={value}" for name, value in CALIFORNIA.items()]
COMMAND = [sys.executable, "-m", "scdask"]
TABLES = ("summary", "series", "weights", "placebos")


def factor_array(n_units=12, n_periods=40, *, n_products=None, seed=0):
    """Positive outcomes (store, day) or (store, product, day) with two common factors."""
    rng = np.random.default_rng(seed)
    shape = (n_units, n_products or 1)
    factors = rng.normal(size=(2, n_periods))
    level = rng.uniform(20, 60, (*shape, 1))
    movement = rng.normal(1, 0.5, (*shape, 2)) @ factors + rng.normal(size=(*shape, n_periods))
    coords = {
        "store": [f"s{unit:03}" for unit in range(n_units)],
        "product": [f"p{product:03}" for product in range(shape[1])],
        "day": np.arange(n_periods),
    }
    array = xr.DataArray(level * (1 + 0.04 * movement), coords, name="quantity")
    return array if n_products else array.isel(product=0, drop=True)


def long_frame(array):
    return array.to_series().dropna().reset_index()


def run_command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )


def assert_same_tables(one, other, tables=TABLES):
    for table in tables:
        pd.testing.assert_frame_equal(
            getattr(one, table), getattr(other, table), rtol=1e-10, atol=1e-10, obj=table
        )


def fill_the_disk_at(patch, beginning):
    """Make the write of any file whose name has this beginning fail."""
    write_all, writing = Folder.write_all, Folder.writing

    def check(names):
        if any(name.startswith(beginning) for name in names):
            raise OSError(errno.ENOSPC, "No space left on device")

    patch.setattr(
        Folder, "write_all", lambda f, files, **k: check(files) or write_all(f, files, **k)
    )
    patch.setattr(Folder, "writing", lambda folder, name: check([name]) or writing(folder, name))
