"""What ingest takes beside CSV and Parquet with all their columns."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import scdask
from scdask import InputError
from tests.panel.tills import assert_same_panel, ingested, rows, till_lines


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel"


@pytest.fixture(scope="module")
def lines():
    return till_lines(1000).drop(columns="regular")


@pytest.mark.parametrize("library", ["arrow", "polars", "lazy polars"])
def test_the_tables_of_other_libraries(library, lines, tmp_path, out):
    table = pa.Table.from_pandas(lines)
    if library != "arrow":
        table = pytest.importorskip("polars").from_arrow(table)
    halves = [table[:400], table[400:]]
    if library == "lazy polars":
        table = table.lazy()
    expected = ingested(lines, tmp_path / "clean")
    assert_same_panel(ingested(table, out), expected)
    assert_same_panel(ingested(halves, tmp_path / "halves"), expected)


def test_without_a_product_column_all_rows_are_of_one(lines, out):
    lines = lines.drop(columns="product")
    ingested(lines.query("time < '2024-01-20'"), out, product=None)
    panel = ingested(lines.query("time >= '2024-01-20'"), out, product=None, append=True)
    daily = lines.groupby(["store", lines["time"].dt.floor("D").rename("day")])["quantity"].sum()
    np.testing.assert_array_equal(panel["quantity"].squeeze("product"), daily.unstack())

    study = {"treated": "3", "start": "2024-01-25", "method": "did"}
    expected = scdask.placebo(daily.reset_index(), **study).summary
    for source in out, scdask.open_panel(out):
        pd.testing.assert_frame_equal(
            scdask.placebo(source, **study).summary, expected, check_dtype=False
        )
    with pytest.raises(InputError, match="ingested without products"):
        ingested(lines.assign(product="x"), out, append=True)
    with pytest.raises(InputError, match="ingested without products"):
        scdask.placebo(out, unit="product", product="store", **study)


def test_a_column_named_product_is_not_overlooked(lines, out):
    assert ingested(lines.rename(columns=str.title), out, product=None).sizes["product"] == 5


def test_an_append_keeps_the_panels_product_column(lines, out):
    lines = lines.rename(columns={"product": "upc"})
    ingested(lines.query("time < '2024-01-20'"), out, product="upc")
    panel = ingested(lines.query("time >= '2024-01-20'"), out, product=None, append=True)
    assert panel.sizes["product"] == 5


@pytest.mark.parametrize(
    ("first", "options", "last"),
    [
        ("28/02/2024", {}, "2024-03-04"),
        ("03/28/2024", {}, "2024-04-03"),
        ("02/03/2024", {"date_order": "dmy"}, "2024-03-04"),
        ("02/03/2024", {"time_format": "%d/%m/%Y"}, "2024-03-04"),
    ],
)
def test_a_panel_remembers_its_date_order(first, options, last, out):
    ingested(rows(("a", "x", first, 1, 1.0)), out, freq="D", **options)
    ingested(rows(("a", "x", "2024-03-01", 1, 1.0)), out, append=True)
    panel = ingested(rows(("a", "x", "04/03/2024", 1, 1.0)), out, append=True)
    assert panel["day"][-1] == np.datetime64(last)


def test_but_not_if_it_has_seen_both(out):
    ingested(rows(("a", "x", "28/02/2024", 1, 1.0)), out, freq="D")
    ingested(rows(("a", "x", "02/29/2024", 1, 1.0)), out, append=True)
    with pytest.raises(InputError, match="date_order"):
        ingested(rows(("a", "x", "04/03/2024", 1, 1.0)), out, append=True)


@pytest.mark.parametrize("is_appended", [False, True])
@pytest.mark.parametrize(
    ("column", "typo"), [("product", "p1."), ("product", "q1"), ("store", "33")]
)
def test_an_id_on_one_row_is_warned_of(column, typo, is_appended, lines, out, caplog):
    lines = lines.sort_values("time").astype({"store": str})
    lines.loc[lines.index[-1], column] = typo
    if is_appended:
        ingested(lines[:-9], out)
        assert "only one row" not in caplog.text
    ingested(lines[-9:] if is_appended else lines, out, append=True)
    assert f"mistyped {column}s, as these have only one row: {typo!r}." in caplog.text
