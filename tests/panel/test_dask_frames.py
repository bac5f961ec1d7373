"""A Dask DataFrame is ingested where its partitions are computed."""

import subprocess
import sys

import dask.dataframe as dd
import pandas as pd
import pytest

import scdask
from scdask import InputError
from tests.panel.tills import assert_same_panel, ingested, till_lines


@pytest.fixture(scope="module")
def lines():
    return till_lines().drop(columns="regular")


@pytest.fixture(scope="module")
def expected(lines, tmp_path_factory):
    return ingested(lines, tmp_path_factory.mktemp("dask") / "panel")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel"


def with_an_empty_first_partition(frame):
    return dd.concat([frame.partitions[0].query("quantity > 99"), frame])


@pytest.mark.parametrize(
    "changed",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.shuffle("product"),
        lambda frame: frame.astype({"product": "category", "time": str}),
        lambda frame: [frame.query("store == 3"), frame.query("store != 3").compute()],
        with_an_empty_first_partition,
    ],
    ids=["plain", "indexed", "shuffled", "as text", "beside pandas", "partly empty"],
)
def test_it_gives_the_panel_of_its_rows(changed, lines, expected, out):
    assert_same_panel(ingested(changed(dd.from_pandas(lines, 5)), out), expected)


def test_totals_from_a_group_by_have_their_keys_in_the_index(lines, expected, out):
    by_day = dd.from_pandas(lines.assign(time=lines["time"].dt.floor("D")), 3)
    totals = by_day.groupby(["store", "product", "time"])[["quantity"]].sum()
    assert_same_panel(ingested(totals, out, price=None, absent="zero"), expected[["quantity"]])


def test_the_same_rows_in_other_partitions_are_known(lines, expected, out):
    ingested(dd.from_pandas(lines, 5), out)
    assert_same_panel(ingested(dd.from_pandas(lines, 2), out, append=True), expected)


def test_a_bad_value_is_located(lines, out):
    bad = lines.astype({"quantity": str})
    bad.loc[3001, "quantity"] = "many"
    with pytest.raises(InputError, match=r"partition 3.*'many'|'many'.*partition 3"):
        ingested(dd.from_pandas(bad, 4), out)
    with pytest.raises(InputError, match="no column 'shop'"):
        ingested(dd.from_pandas(bad, 4), out, store="shop")


def test_a_late_partition_settles_the_date_order(out):
    days = pd.date_range("2024-03-01", "2024-03-13").repeat(3000)
    rows = pd.DataFrame({"store": 1, "time": days.strftime("%d/%m/%Y"), "quantity": 1, "price": 1})
    panel = ingested(dd.from_pandas(rows[:36_001], 2), out, product=None)
    assert list(panel["day"].values) == list(days.unique())


def test_a_persisted_frame_is_ingested_on_its_own_cluster(lines, expected, out, client):
    assert_same_panel(ingested(client.persist(dd.from_pandas(lines, 3)), out), expected)


CLIENT = """
import os, sys
import dask.dataframe as dd, numpy as np, pandas as pd, scdask

def partition(day, size, client=os.getpid()):
    assert not size or os.getpid() != client
    row = np.arange(size)
    return pd.DataFrame({"s": row % 5, "product": row % 3, "t": day, "q": 1.0, "p": 2.0})

for size in 10, 1_000_000:
    frame = dd.from_map(partition, range(16), size=size, meta=partition(0, 0))
    columns = {"store": "s", "time": "t", "quantity": "q", "price": "p"}
    scdask.ingest(frame, f"{sys.argv[2]}-{size}", **columns, scheduler=sys.argv[1])
    with open("/proc/self/status") as status:
        print(1024 * int(status.read().partition("VmHWM:")[2].split()[0]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_one_that_is_larger_than_the_clients_memory_stays_on_the_workers(client, out):
    command = [sys.executable, "-c", CLIENT, client.scheduler.address, str(out)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    for_a_few_rows, peak = map(int, printed.split())
    partition_bytes = 40e6
    assert peak < 16 * partition_bytes
    assert peak - for_a_few_rows < partition_bytes
    assert scdask.open_panel(f"{out}-1000000")["quantity"].sum() == 16e6
