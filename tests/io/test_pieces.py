"""However an input is cut, its pieces hold each row once, under one format."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scdask._errors import InputError
from scdask.io.cells import BadValue
from scdask.io.tables import ReadOptions, detect_input
from scdask.io.tables.numbers import parse_number, parse_numbers
from tests.panel.samples import as_csv, saved

ROWS = 3000
SALES = pd.DataFrame(
    {
        "store": np.resize(["007", "Tromsø", 'the "big" one', "a,b;c"], ROWS),
        "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(ROWS) // 200, unit="D"),
        "units": np.arange(ROWS) / 4,
    }
)
REMARKS = np.resize(["", "fine", 'two\nlines, "quoted"', "three\n\nlines"], ROWS)
FILES = {
    "clean": as_csv(SALES).encode(),
    "windows": ("Title\r\n" + as_csv(SALES, lineterminator="\r\n")).encode("utf-8-sig"),
    "european": as_csv(SALES, sep=";", decimal=",", date_format="%d.%m.%Y").encode("cp1252"),
    "line breaks in fields": as_csv(SALES.assign(remark=REMARKS)).encode(),
    "utf-16": as_csv(SALES, sep="\t").encode("utf-16"),
    "parquet": SALES.to_parquet(row_group_size=170),
}


def detected(*paths, **reading):
    return detect_input(paths, ReadOptions(**reading), ids=["store"], numbers=["units"], time="day")


def rows_of(tables):
    rows = []
    for table in tables:
        stores, days = table.ids("store"), table.times("day")
        columns = (
            np.array(stores.names)[stores.codes],
            days.keys[days.codes],
            table.numbers("units"),
        )
        rows += zip(*(column.tolist() for column in columns), strict=True)
    return rows


def rows_in(found, size=2**20):
    pieces = pickle.loads(pickle.dumps(found.pieces(size)))
    return rows_of(table for piece in pieces for table in piece.read())


EXPECTED = list(SALES.itertuples(index=False, name=None))


@given(st.sampled_from(list(FILES)), st.integers(3_000, 60_000))
def test_pieces_of_any_size_hold_each_row_once(tmp_path, kind, size):
    found = detected(saved(tmp_path, FILES[kind]))
    assert kind == "utf-16" or len(found.pieces(size)) > 1
    assert rows_in(found, size) == EXPECTED


@given(st.sampled_from([kind for kind in FILES if kind != "parquet"]), st.integers(2_000, 9_000))
def test_blocks_of_any_size_hold_each_row_once(tmp_path, kind, size):
    (piece,) = detected(saved(tmp_path, FILES[kind])).pieces()
    tables = piece.file.batches(piece.positions, block_bytes=size)
    assert rows_of(replace(table, spelling=piece.spelling) for table in tables) == EXPECTED


def test_files_of_one_input_may_differ_in_layout(tmp_path):
    contents = [FILES["european"], FILES["parquet"], as_csv(SALES.iloc[:, ::-1]), "store,day,units"]
    paths = [saved(tmp_path, content, f"{index}.dat") for index, content in enumerate(contents)]
    assert rows_in(detected(*paths)) == 3 * EXPECTED


def test_a_late_date_settles_the_order_for_all_rows(tmp_path):
    early = "store,day,units\n" + "a,01/02/2021,1\n" * 40_000
    rows = rows_in(detected(saved(tmp_path, early + "a,01/13/2021,1\n")), 100_000)
    assert rows[0][1] == pd.Timestamp("2021-01-02")
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        detected(saved(tmp_path, early))


def test_one_file_settles_the_format_of_another(tmp_path):
    first = saved(tmp_path, "store;day;units\na;01.02.2021;1.234\n", "first.csv")
    second = saved(tmp_path, "store;day;units\na;13.02.2021;0,5\n", "second.csv")
    assert rows_in(detected(first, second))[0] == ("a", pd.Timestamp("2021-02-01"), 1234)


def test_a_late_number_is_never_guessed_and_its_line_is_right(tmp_path):
    early = "store;day;units\n" + "a;2021-01-01;1\n" * 40_000
    path = saved(tmp_path, early + "a;2021-01-01;1,5\n")
    assert rows_in(detected(path), 100_000)[-1][2] == 1.5
    path = saved(tmp_path, early + "a;2021-01-01;1,500\n")
    with pytest.raises(InputError, match=r"line 40002: '1,500' .*--decimal"):
        rows_in(detected(path), 100_000)
    assert rows_in(detected(path, decimal=","), 100_000)[-1][2] == 1.5


@given(st.lists(st.text("0123456789.,-+e ", min_size=1, max_size=7), min_size=1, max_size=3))
@settings(max_examples=300)
def test_the_fast_path_for_numbers_agrees_with_the_careful_one(texts):
    for decimal in (".", ",", None):
        try:
            expected = [parse_number(text, decimal) for text in texts]
        except ValueError:
            with pytest.raises(BadValue):
                parse_numbers(pa.array(texts), decimal)
        else:
            np.testing.assert_array_equal(parse_numbers(pa.array(texts), decimal), expected)
