"""Fiscal and school years."""

import pandas as pd
import pyarrow as pa
import pytest

import scdask
from scdask.io.time.parse import TimeFormat, settle
from tests.panel.samples import calendar_of
from tests.samples import factor_array, long_frame

SPELLINGS = [
    "{0}-{3:02}",
    "{0}/{3:02}",
    "{0}\u2013{3:02}",
    "{0}-{1}",
    "{0} / {1}",
    "FY{0}",
    "FY {0}-{3:02}",
    "SY{0}-{3:02}",
]


def years(spelling, first=1980, count=40):
    return [spelling.format(y, y + 1, y % 100, (y + 1) % 100) for y in range(first, first + count)]


def table(labels):
    return long_frame(factor_array(n_periods=len(labels)).assign_coords(day=labels))


@pytest.mark.parametrize("spelling", [*SPELLINGS, "FY{2:02}", "FY{2:02}/{3:02}"])
@pytest.mark.parametrize(("first", "count"), [(2000, 12), (2011, 2), (2012, 9), (1970, 20)])
def test_years_keep_their_labels(spelling, first, count):
    labels = years(spelling, first, count)
    calendar = calendar_of(pd.Index(labels))
    assert list(calendar.labels) == labels
    for position, label in enumerate(labels):
        assert calendar.first_from(label, "--start") == (position, None)
        assert calendar.last_until(label, "--end") == (position, None)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_study_is_that_of_numbered_periods(spelling):
    labels, options = years(spelling), {"method": "did"}
    rows = table(labels).query("day != @labels[5]")
    numbered = long_frame(factor_array()).query("day != 5")
    expected = scdask.placebo(numbered, treated="s000", start=23, end=31, **options).summary
    window = {"start": labels[23], "end": labels[31]}  # 2003-04 and 2011-12
    wide = rows.pivot(index="day", columns="store", values="quantity").reset_index()
    for result in (
        scdask.placebo(rows, treated="s000", **window, **options),
        scdask.placebo(wide, wide=True, treated="s000", **window, **options),
        scdask.placebo(rows, episodes=pd.DataFrame({"store": ["s000"]} | window), **options),
    ):
        [row] = result.summary.itertuples()
        assert (row.start, row.end, row.effect) == (*window.values(), expected["effect"][0])
        assert result.series["time"].tolist() == labels[:5] + labels[6:]


def test_stored_runs_plots_and_reports_show_the_labels(tmp_path):
    rows = table(years("{0}/{3:02}"))
    rows["first"] = rows["store"].map({"s000": "2003/04", "s001": "1999-2000"})
    scdask.placebo(rows, first_treated="first", method="did", pool="all", out=tmp_path)
    result = scdask.open_run(tmp_path).select(start="2003/04")
    assert "2003/04 to 2019/20" in repr(result)
    figure = result.plot("gaps").figure
    figure.canvas.draw()
    assert "1992/93" in [tick.get_text() for tick in figure.axes[0].get_xticklabels()]
    result.report(tmp_path / "report.html")
    assert "2003/04" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("pieces", "kind"),
    [
        ([["2011-12"]], "month"),
        ([["2011-12", "2012-01"]], "month"),
        ([["2011-12"], ["2011-12"], ["2012-01"]], "month"),
        ([["2003-04"], ["2003-04"], ["2004-05"]], "split year"),
        ([["1999-00"]], "split year"),
        ([["2013-14"], ["2013-15"]], "week"),
        ([[f"2013-{week:02}" for week in range(1, 53)]], "week"),
    ],
)
def test_neighbours_decide_what_a_value_is(pieces, kind):
    spelt = TimeFormat()
    for piece in pieces:
        assert spelt.is_open
        spelt = settle(spelt, pa.array(piece))
    assert spelt.kind == kind


def test_months_that_look_like_years_are_months_in_monthly_data():
    rows = table(list(pd.period_range("2002-01", periods=40, freq="M").astype(str)))
    listed = pd.DataFrame({"store": ["s000", "s001"], "start": ["2003-04", "2004-05"], "end": None})
    summary = scdask.placebo(rows, episodes=listed, method="did").summary
    assert summary["n_pre"].tolist() == [15, 28]


def test_a_plain_year_is_the_one_that_begins_in_it(caplog):
    result = scdask.placebo(table(years("{0}-{3:02}")), treated="s000", start=2003, method="did")
    assert result.summary["start"].item() == "2003-04"
    assert "begins in it" in caplog.text


@pytest.mark.parametrize("start", ["2003-07-01", "2003-07", "FY2004"])
def test_a_time_that_could_lie_in_two_years_is_refused(start):
    with pytest.raises(scdask.InputError, match="run from 1980-81 to 2019-20"):
        scdask.placebo(table(years("{0}-{3:02}")), treated="s000", start=start)


def test_a_mistyped_year_is_named():
    with pytest.raises(
        scdask.InputError, match="'2003-05' is a month, but the other times are split"
    ):
        calendar_of(pd.Index([*years("{0}-{3:02}"), "2003-05"]))
