"""Windows that begin or end inside a period."""

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.samples import factor_array, long_frame

MONDAYS = pd.date_range("2024-01-01", periods=40, freq="7D")
FRIDAYS, SATURDAYS = (MONDAYS + pd.Timedelta(days=days) for days in (4, 5))
MONTHS = pd.period_range("2020-01", periods=40, freq="M")
QUARTERS = pd.period_range("2010Q1", periods=40, freq="Q")


def study(times, name="day", **options):
    table = long_frame(factor_array().assign_coords(day=times)).rename(columns={"day": name})
    return scdask.placebo(table, time=name, method="did", **options)


def episodes(*rows):
    return pd.DataFrame(rows, columns=["store", "start", "end"])


def window(result):
    """The first and the last scored position."""
    [row] = result.summary.itertuples()
    return row.n_pre, row.n_pre + row.n_post - 1


def partial(result):
    return result.notes.query("code == 'partial_periods'")


# 3 to 9 June 2024 is the week of MONDAYS[22], and FRIDAYS[22] is 7 June.
@pytest.mark.parametrize(
    ("times", "name", "start", "end", "scored", "n_partial"),
    [
        (MONDAYS, "day", "2024-06-05", "2024-06-18", (22, 24), 2),
        (MONDAYS, "day", "2024-06-05", "2024-06-06", (22, 22), 1),
        (MONDAYS, "day", "2024-06-03", "2024-06-16", (22, 23), 0),
        (MONDAYS, "day", "2024-06", "2024-06", (21, 25), 1),
        (MONDAYS, "week_ending", "2024-06-05", "2024-06-18", (23, 25), 2),
        (SATURDAYS, "WEEK_END_DATE", "2024-06-05", "2024-06-18", (22, 24), 2),
        (FRIDAYS, "week_start", "2024-06-05", "2024-06-18", (21, 23), 2),
        (FRIDAYS, "Date", "2024-06-05", "2024-06-18", (22, 24), 2),
        (SATURDAYS, "calendar_week", "2024-06-05", "2024-06-18", (21, 24), 4),
        (SATURDAYS, "day", "2024-06-08", "2024-06-15", (22, 23), 0),
        (SATURDAYS, "day", "2024-06-02", "2024-06-15", (22, 23), 0),
        (SATURDAYS, "day", "2024-06-08", "2024-06-21", (22, 23), 0),
        (MONDAYS.strftime("%G-W%V"), "day", "2024-06-05", "2024-06-18", (22, 24), 2),
        (MONTHS.astype(str), "day", "2022-01-20", "2022-03-05", (24, 26), 2),
        (MONTHS.start_time, "day", "2022-01-20", "2022-03-05", (24, 26), 2),
        (MONTHS.end_time.normalize(), "day", "2022-01-20", "2022-03-05", (24, 26), 2),
        (QUARTERS.astype(str), "day", "2016-02", "2016-07", (24, 26), 2),
        (QUARTERS.start_time, "day", "2016-02-10", "2016-07-10", (24, 26), 2),
        (QUARTERS.end_time.normalize(), "day", "2016-02-10", "2016-07-10", (24, 26), 2),
        (2010 + np.arange(40) / 4, "day", "2016-02-10", "2016-07-10", (24, 26), 2),
        (range(1970, 2010), "day", "1994-07-01", "1996-03-31", (24, 26), 2),
        (range(1970, 2010), "day", "1994-01-01", "1996-12-31", (24, 26), 0),
        (
            pd.date_range("2024-01-01", periods=40),
            "day",
            "2024-01-25 14:00",
            "2024-01-27 23:59",
            (24, 26),
            1,
        ),
        (
            pd.date_range("2024-01-01", periods=40, freq="h"),
            "day",
            "2024-01-02 00:30",
            "2024-01-02 02:00",
            (24, 26),
            1,
        ),
    ],
)
def test_a_period_that_is_partly_treated_is_scored(times, name, start, end, scored, n_partial):
    named = study(times, name, treated="s000", start=start, end=end)
    for result in (named, study(times, name, episodes=episodes(("s000", start, end)))):
        assert window(result) == scored
        assert sum(map(len, partial(result)["subjects"])) == n_partial


def test_the_note_says_when_the_weeks_are_unknown():
    result = study(SATURDAYS, treated="s000", start="2024-06-05")
    assert "do not say whether periods begin or end" in partial(result)["text"].item()


def test_a_first_treated_date_inside_a_week():
    table = long_frame(factor_array().assign_coords(day=MONDAYS))
    table["first"] = np.where(table["store"] == "s000", "2024-06-05", "")
    result = scdask.placebo(table, first_treated="first", method="did")
    assert window(result) == (22, 39)
    assert list(partial(result)["subjects"].item()) == ["2024-06-03"]


def test_a_unit_is_no_donor_in_a_week_in_which_it_is_partly_treated():
    rows = episodes(("s000", "2024-06-03", "2024-06-04"), ("s001", "2024-06-08", "2024-06-20"))
    result = study(MONDAYS, episodes=rows)
    assert "s001" not in set(result.select(unit="s000").placebos["placebo"])


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [(MONDAYS, "2024-01-15", "2024-05-27"), (SATURDAYS, "2024-01-20", "2024-05-25")],
)
def test_only_whole_periods_are_fitted(times, first, last):
    options = {"fit_start": "2024-01-10", "fit_end": "2024-06-05"}
    result = study(times, treated="s000", start=times[30], **options)
    assert result.summary["n_pre"].item() == len(pd.date_range(first, last, freq="7D"))
    moved = result.notes.query("code == 'time_adjusted'")["subjects"]
    assert [*map(list, moved)] == [[first], [last]]


def test_a_window_that_runs_backwards_inside_one_period_is_refused():
    with pytest.raises(scdask.InputError, match="No period lies"):
        study(MONDAYS, treated="s000", start="2024-06-06", end="2024-06-04")


def test_episodes_of_one_unit_that_share_a_week_are_one_study():
    rows = episodes(
        ("s000", "2024-06-13", "2024-06-19"),
        ("s001", "2024-06-13", "2024-06-14"),
        ("s000", "2024-06-05", "2024-06-11"),
        ("s000", "2024-06-22", "2024-06-22"),
        ("s000", "2024-06-26", "2024-06-27"),
    )
    result = study(MONDAYS, episodes=rows)
    found = result.summary[["unit", "n_pre", "n_post"]].to_numpy().tolist()
    assert found == [["s000", 22, 3], ["s001", 23, 1], ["s000", 25, 1]]
    assert "2 episodes" in result.notes.query("code == 'episodes_adjusted'")["text"].item()


def test_a_promotion_from_midweek_keeps_its_whole_effect_in_weekly_totals(tmp_path):
    days = pd.date_range("2024-01-01", periods=70)
    index = pd.MultiIndex.from_product(
        [list("ABCDE"), ["x"], days], names=["store", "product", "day"]
    )
    rows = index.to_frame(index=False).assign(quantity=lambda t: 100 + t["day"].dt.day)
    rows.loc[
        (rows["store"] == "A") & rows["day"].between("2024-02-14", "2024-02-20"), "quantity"
    ] += 30
    rows.to_csv(tmp_path / "days.csv")
    columns = {name: name for name in ("store", "product", "quantity")}
    scdask.ingest(
        tmp_path / "days.csv", panel := tmp_path / "weeks", time="day", freq="W", **columns
    )
    listed = episodes(("A", "2024-02-14", "2024-02-20"))
    result = scdask.placebo(panel, episodes=listed, method="did")
    assert result.summary["cumulative"].item() == pytest.approx(7 * 30)
    chain = scdask.promotions(panel, calendar=listed)
    assert chain.campaigns["cumulative"].item() == pytest.approx(7 * 30, rel=0.05)
    assert list(partial(chain)["subjects"].item()) == ["2024-02-12", "2024-02-19"]
