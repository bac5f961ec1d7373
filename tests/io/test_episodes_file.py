import pandas as pd
import pytest

from scdask._errors import InputError
from scdask._notes import RunNotes
from scdask.io.episodes_file import read_episodes
from scdask.io.tables import ReadOptions
from tests.panel.samples import calendar_of, saved

WEEKS = calendar_of(pd.date_range("2021-01-06", periods=10, freq="7D"))


def episodes(source, keep=(), **reading):
    options = ReadOptions(**reading)
    return read_episodes(
        source, WEEKS, options, unit="shop", product="upc", keep=keep, notes=RunNotes()
    )


@pytest.mark.parametrize(
    ("start", "end", "positions"),
    [
        ("2021-01-13", "2021-01-20", [1, 2]),
        ("2021-01-11", "2021-01-24", [0, 3]),
        ("2021-01-14", "2021-01-15", [1, 2]),
        ("2021-01-13", "", [1, 9]),
        ("2021-01-13", "9999-12-31", [1, 10]),
        ("2020-12-01", "2021-01-06", [-1, 0]),
        ("2020-12-01", "2020-12-08", [-1, -1]),
        ("2021-03-10", "2021-06-01", [9, 10]),
        ("2021-05-01", "2021-06-01", [10, 10]),
        ("2021-02", "2021-02", [3, 8]),
        ("03/02/2021", "17/02/2021", [4, 6]),
    ],
)
def test_times_become_positions(tmp_path, start, end, positions):
    found = episodes(saved(tmp_path, f"product,store,start,end\n007,NA,{start},{end}\n"))
    assert found.to_numpy().tolist() == [["007", "NA", *positions]]


def test_columns_are_found_under_the_data_s_names_and_kept_as_text():
    frame = pd.DataFrame({"Shop": [7], "UPC": [1.0], "start": "2021-01-13", "end": None, "kind": 2})
    expected = {"product": "1", "store": "7", "start": 1, "end": 9, "kind": "2"}
    assert episodes(frame, keep=["kind"]).to_dict("records") == [expected]
    assert episodes(frame.drop(columns="UPC"))["product"].tolist() == [""]


def test_options_that_were_meant_for_the_data_do_no_harm(tmp_path):
    path = saved(tmp_path, "store,start,end\na,2021-01-13,2021-01-20\n")
    found = episodes(path, separator=";", skip_rows=2, time_format="%d.%m.%Y")
    assert found[["start", "end"]].to_numpy().tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("store,start,end\na,2021-01-06,\nb,2021-01-20,2021-01-13", "line 3: .* ends before"),
        ("store,start,end\na,,2021-01-13", "line 2: 'start' is empty"),
        ("store,start,end\n,2021-01-13,", "line 2: 'store' is empty"),
        ("store,start,end\na,3,4", "line 2: its start is not the kind of time"),
        ("store,start,end\na,03/02/2021,10/02/2021", "--date-order"),
        ("store,start,ends\na,2021-01-06,", "no column 'end'. Did you mean 'ends'"),
        ("store,start,end\n", "no episodes"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        episodes(saved(tmp_path, text))
