import datetime
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scdask._errors import InputError
from tests.panel.samples import calendar_of as from_labels
from tests.panel.samples import opened


def calendar_of(times, **reading):
    return opened(pd.DataFrame({"store": "a", "day": times, "quantity": 1.0}), **reading).calendar


def dates(frequency, periods=30, start="2019-01-07"):
    return list(pd.date_range(start, periods=periods, freq=frequency))


def codes(spelling, per_year, years=(2012, 2013, 2014)):
    return [spelling(year, count) for year in years for count in range(1, per_year + 1)]


FULL = {
    "days": dates("D"),
    "weeks": dates("W-WED"),
    "four weeks": dates("28D"),
    "month starts": dates("MS"),
    "month ends": dates("ME"),
    "mid-months": [day + pd.Timedelta(days=14) for day in dates("MS")],
    "quarter ends": dates("QE"),
    "year ends": dates("YE"),
    "hours": dates("h"),
    "opening hours": [hour for hour in dates("h", 120) if 9 <= hour.hour < 18],
    "daily at nine": dates("D", start="2019-01-07 09:00"),
    "years": list(range(1970, 2000)),
    "every fifth year": list(range(1900, 2020, 5)),
    "counts around zero": list(range(-10, 20)),
    "quarters": codes("{}Q{}".format, 4),
    "months": codes("{}-{:02}".format, 12),
    "week names": codes("{}-W{:02}".format, 52),
    "week codes": codes(lambda year, week: 100 * year + week, 52),
    "month codes": codes(lambda year, month: 100 * year + month, 12),
    "quarter codes": codes(lambda year, quarter: 10 * year + quarter, 4),
    "retail week codes": codes(lambda year, week: 100 * year + week, 52, (111, 112)),
    "fractions": codes(lambda year, quarter: year + (quarter - 1) / 4, 4),
    "year.month": codes(lambda year, month: float(f"{year}.{month:02}"), 12),
}


@pytest.mark.parametrize("kind", FULL)
@pytest.mark.parametrize("absent", [(), (3,), (4, 5, 10)], ids=str)
def test_absent_periods_return_and_nothing_else_does(kind, absent):
    times = [time for position, time in enumerate(FULL[kind]) if position not in absent]
    calendar = pickle.loads(pickle.dumps(calendar_of(times[::-1])))
    assert list(calendar.labels) == FULL[kind]
    assert len(pa.array(calendar.labels)) == len(calendar)


def test_closed_weekdays_stay_in_the_calendar():
    assert list(calendar_of(dates("B", 31)).labels) == dates("D", 43)


@pytest.mark.parametrize("kind", FULL)
def test_a_period_is_found_by_its_text_and_by_its_label(kind):
    built = calendar_of(FULL[kind])
    for calendar in (built, from_labels(built.labels)):
        for position in (0, 7, len(calendar) - 1):
            for value in (calendar.text(position), calendar.labels[position], FULL[kind][position]):
                assert calendar.first_from(value, "--start") == (position, None)
                assert calendar.last_until(value, "--end") == (position, None)


@given(st.sampled_from(list(FULL)), st.data())
def test_any_subset_of_periods_keeps_its_values_in_order(kind, data):
    kept = sorted(data.draw(st.sets(st.integers(0, 11), min_size=1)))
    frame = pd.DataFrame({"store": "a", "day": [FULL[kind][k] for k in kept], "quantity": kept})
    panel = opened(frame)
    values = panel.read("").outcome[0]
    assert values[~np.isnan(values)].tolist() == kept
    assert list(panel.calendar.labels[~np.isnan(values)]) == list(frame["day"])


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("2021/4/30", "2021-04-30"),
        ("30.04.2021", "2021-04-30"),
        ("30apr2021", "2021-04-30"),
        ("30-Apr-69", "1969-04-30"),
        ("April 30th, 2021", "2021-04-30"),
        ("30. März 2021", "2021-03-30"),
        ("2021年4月30日", "2021-04-30"),
        ("4/30/2021 1:05 PM", "2021-04-30 13:05:00"),
        ("2021-04-30T13:05:07.25Z", "2021-04-30 13:05:07.250000"),
        ("2013q3", "2013Q3"),
        ("Q3 2013", "2013Q3"),
        ("2013M07", "2013-07"),
        ("Jul-13", "2013-07"),
        ("07/2013", "2013-07"),
        ("2013w5", "2013-W05"),
        ("2013-27", "2013-W27"),
        ("1989.0", "1989"),
        ("1,989", "1989"),
        ("2012,25", "2012.25"),
    ],
)
def test_spellings(text, shown):
    assert calendar_of([text]).text(0) == shown


def test_dates_that_a_holiday_moved_stay_one_period_each():
    weeks = dates("W-FRI")
    weeks[5] -= pd.Timedelta(days=1)
    assert list(calendar_of(weeks).labels) == weeks
    assert list(calendar_of(dates("BME")).labels) == dates("BME")


def test_rounded_fractions_keep_their_values():
    months = [round(2012 + month / 12, 3) for month in range(40)]
    calendar = calendar_of(months[:8] + months[9:])
    assert calendar.labels == pytest.approx(months, abs=1e-3)
    assert calendar.first_from(2012 + 1 / 12, "--start") == (1, None)


def test_week_53_exists_where_it_has_data():
    weeks = ["2015-W52", "2015-W53", "2016-W01", "2016-W02"]
    assert list(calendar_of(weeks).labels) == weeks


def test_clock_changes_neither_repeat_nor_skip_a_period():
    def local(frequency):
        return pd.date_range("2021-10-29", periods=72, freq=frequency, tz="Europe/London")

    for times in (local("h"), local("h").astype(str)):
        hours = calendar_of(times)
        assert len(hours) == 72
        assert hours.first_from("2021-10-31T01:00+01:00", "--start") == (49, None)
    assert list(calendar_of(local("D")).labels) == list(local("D").tz_localize(None))
    in_utc = local("D").tz_convert("UTC")
    assert len(calendar_of(in_utc)) == 72
    assert calendar_of(in_utc, timezone="Europe/London").text(0) == "2021-10-29"


@pytest.mark.parametrize(
    ("kind", "value", "first", "last"),
    [
        ("days", datetime.date(2019, 1, 9), 2, 2),
        ("days", np.datetime64("2019-01-09"), 2, 2),
        ("days", 20190109, 2, 2),
        ("days", "2019-W03", 7, 13),
        ("days", "2019-02", 25, 29),
        ("hours", "2019-01-07", 0, 23),
        ("hours", "2019-01-08 00:00", 24, 24),
        ("daily at nine", pd.Timestamp("2019-01-09"), 2, 2),
        ("month ends", pd.Period("2019Q2"), 3, 5),
        ("year ends", 2020, 1, 1),
        ("quarters", 2013, 4, 7),
        ("quarters", "2013-04-01", 5, 5),
        ("quarters", 2013.25, 5, 5),
        ("fractions", "2013Q2", 5, 5),
        ("years", "1989-01-01", 19, 19),
        ("years", np.float32(1989), 19, 19),
        ("week names", 201305, 56, 56),
        ("week names", "2013-01-28", 56, 56),
        ("week codes", "2013-W05", 56, 56),
        ("month codes", "2013-07", 18, 18),
    ],
    ids=str,
)
def test_a_time_may_be_spelt_in_another_way_than_the_data(kind, value, first, last):
    calendar = calendar_of(FULL[kind])
    assert calendar.first_from(value, "--start") == (first, None)
    assert calendar.last_until(value, "--end") == (last, None)


def test_a_time_between_or_inside_periods_moves_inwards_with_a_note():
    lustra, months = calendar_of(FULL["every fifth year"]), calendar_of(FULL["months"])
    note = "--start 1902 falls between periods; 1905 is used."
    assert lustra.first_from(1902, "--start") == (1, note)
    assert lustra.last_until(1902, "--end")[0] == 0
    note = "--end 2012-03-10 falls inside a period; 2012-02 is used."
    assert months.last_until("2012-03-10", "--end") == (1, note)
    assert months.first_from("2012-03-10", "--start")[0] == 3
    assert months.last_until("2014-12-31", "--end")[0] == 35


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        ("years", 1969, "outside the data. The data run from 1970 to 1999"),
        ("years", "2000", "outside the data"),
        ("months", "2015-01", "outside the data"),
        ("fractions", 2015, "outside the data"),
        ("days", "soon", "not a time.* run from 2019-01-07"),
        ("days", None, "not a time"),
        ("days", "", "not a time"),
        ("days", 12, "not the kind of time"),
        ("days", "01/02/2019", "--date-order"),
        ("counts around zero", "2019-01-07", "not the kind of time"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(kind, value, message):
    calendar = calendar_of(FULL[kind])
    for place in (calendar.first_from, calendar.last_until):
        with pytest.raises(InputError, match=f"^--flag.*{message}"):
            place(value, "--flag")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([*FULL["days"], pd.Timestamp("2091-01-09")], "2091-01-09 .*row 30.* mistyped"),
        ([*dates("D", 900), pd.Timestamp("2018-03-09")], "2018-03-09 .* mistyped"),
        ([*FULL["years"], 19700], "19700 .* about 17,731 periods.* mistyped"),
        ([*FULL["years"], 198], "198 .* mistyped"),
        ([*FULL["weeks"], pd.Timestamp("2019-01-11")], "2019-01-11 .* between .* 7 days apart"),
        (pd.to_datetime(np.arange(99) ** 3, unit="s"), "941,193 periods.*scdask ingest"),
        ([*FULL["quarters"], "2015-01"], "is a month, but the other times are quarters"),
        (["01/13/2021", "01/14/2021", "13/01/2021"], "not a date in the order mdy"),
        (["21-01-15", "21-01-16", "21-01-17"], "--date-order ymd"),
    ],
)
def test_times_that_lie_on_no_calendar_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        calendar_of(times)


def test_a_far_period_is_a_slip_only_if_few_units_have_it():
    index = pd.MultiIndex.from_product([list("abcd"), [1870, *range(1950, 1980)]])
    frame = pd.DataFrame({"quantity": 1.0}, index.rename(["store", "day"]))
    assert len(opened(frame).calendar) == 110
    with pytest.raises(InputError, match="mistyped"):
        opened(frame.drop([(store, 1870) for store in "bcd"]))
