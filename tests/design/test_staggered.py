"""First-treated columns, test groups and horizons."""

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.samples import assert_same_tables, factor_array, long_frame

DID = {"method": "did"}
DAYS = pd.date_range("2024-03-01", periods=40)


def with_column(values, never=0, array=None):
    table = long_frame(factor_array() if array is None else array)
    return table.assign(first=[values.get(store, never) for store in table["store"]])


def listed(**starts):
    return pd.DataFrame({"store": list(starts), "start": list(starts.values()), "end": None})


def windows(result):
    return result.summary[["unit", "start", "end", "n_donors"]].to_numpy().tolist()


def subjects(result, code):
    return [list(each) for each in result.notes.query("code == @code")["subjects"]]


@pytest.mark.parametrize("never", [0, 0.0, None, "", np.inf, "Inf", "NA", 9999], ids=repr)
def test_a_first_treated_column_is_a_list_of_open_episodes(never, tmp_path):
    table = with_column({"s000": 20, "s001": 30}, never)
    table.to_csv(tmp_path / "sales.csv")
    expected = scdask.placebo(table, episodes=listed(s000=20, s001=30), **DID)
    for source in (table, tmp_path / "sales.csv"):
        found = scdask.placebo(source, first_treated="first", **DID)
        assert windows(found) == [["s000", 20, 39, 10], ["s001", 30, 39, 10]]
        assert_same_tables(found, expected, ["series", "placebos"])


@pytest.mark.parametrize(
    ("early", "late", "never"),
    [
        (DAYS[5], DAYS[20], pd.NaT),
        ("06/03/2024", "21/03/2024", ""),
        (20240306, 20240321, 0),
        ("2024-03-06", "2024-03-21", "9999-12-31"),
    ],
)
def test_first_treated_dates(early, late, never):
    table = with_column(
        {"s000": early, "s001": late}, never, factor_array().assign_coords(day=DAYS)
    )
    result = scdask.placebo(table, first_treated="first", **DID)
    assert result.summary["start"].tolist() == [DAYS[5], DAYS[20]]


def test_units_first_treated_outside_the_data_are_named():
    array = factor_array().assign_coords(day=range(1980, 2020))
    table = with_column({"s000": 2000, "s001": 1970, "s002": 1980, "s003": 2025}, array=array)
    result = scdask.placebo(table, first_treated="first", **DID)
    assert windows(result) == [["s000", 2000, 2019, 9]]
    assert subjects(result, "episodes_adjusted") == [["s003"], ["s001", "s002"]]


def test_first_treated_by_product_in_tables_and_datasets():
    data = factor_array(n_products=3).to_dataset()
    first = np.full((12, 3), np.nan)
    first[0, 0], first[0, 1], first[1, 2] = 20, 25, 30
    data["first"] = (("store", "product"), first)
    for source in (data, data.to_dataframe().reset_index()):
        summary = scdask.placebo(
            source, first_treated="first", only=["p001", "p002"], **DID
        ).summary
        found = summary[["product", "unit", "start"]].to_numpy().tolist()
        assert found == [["p001", "s000", 25], ["p002", "s001", 30]]
    data["first"] = ("store", first[:, 0])
    assert scdask.placebo(data, first_treated="first", **DID).summary["start"].tolist() == [20] * 3


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"s000": 20, "s001": "soon"}, {}, "'soon', in column 'first' for s001, is not a time"),
        ({"s000": 20, "s001": "2024-01-05"}, {}, "for s001, is not the kind of time"),
        ({}, {}, "nothing to study"),
        ({"s000": 20}, {"start": 20}, "bring their own periods"),
        ({"s000": 20}, {"treated": "s000"}, "only one way"),
        ({"s000": 20}, {"first_treated": "frist"}, "Did you mean 'first'"),
    ],
)
def test_a_first_treated_column_that_cannot_be_used(values, options, message):
    with pytest.raises(scdask.InputError, match=message):
        scdask.placebo(with_column(values), **{"first_treated": "first"} | options)


def test_a_unit_with_two_first_treated_periods_is_refused():
    table = with_column({"s000": 20, "s004": 30})
    table.loc[(table["store"] == "s004") & (table["day"] < 30), "first"] = 0
    with pytest.raises(scdask.InputError, match="s004 has '0' and '30'"):
        scdask.placebo(table, first_treated="first")


@pytest.mark.parametrize("end", [None, 35])
def test_a_test_group_column_is_a_list_of_treated_units(end):
    table, window = with_column({"s000": 1, "s003": 1}), {"start": 30, "end": end}
    assert_same_tables(
        scdask.placebo(table, treatment="first", **window, **DID),
        scdask.placebo(table, treated=["s000", "s003"], **window, **DID),
    )


def test_a_test_group_needs_a_start_and_a_column_that_changes_takes_none():
    table = with_column({"s000": 1})
    with pytest.raises(scdask.InputError, match="marks the test group, add start=T"):
        scdask.placebo(table, treatment="first")
    with pytest.raises(scdask.InputError, match="needs start="):
        scdask.placebo(table, treatment="first", end=35)
    for is_on in (table["day"] >= 30, table["day"] < 30):
        with pytest.raises(scdask.InputError, match="changes over time for s000"):
            scdask.placebo(table.assign(on=table["first"] * is_on), treatment="on", start=30)


ROLLOUT = {"s000": 20, "s001": 24, "s002": 28, "s003": 39}


@pytest.mark.parametrize(
    "way",
    [{"first_treated": "first"}, {"treatment": "on"}, {"episodes": listed(**ROLLOUT)}],
    ids=list,
)
def test_within_a_horizon_the_units_treated_later_are_donors(way):
    array = factor_array(4)
    table = with_column(ROLLOUT, array=array).assign(on=lambda t: t["day"] >= t["first"])
    result = scdask.placebo(table, horizon=3, **way, **DID)
    expected = [["s000", 20, 22, 3], ["s001", 24, 26, 2], ["s002", 28, 30, 1], ["s003", 39, 39, 0]]
    assert windows(result) == expected
    for row, (_, start, end, _) in enumerate(expected[:3]):
        gap = array.values[row] - array.values[row + 1 :].mean(axis=0)
        effect = gap[start : end + 1].mean() - gap[:start].mean()
        assert result.summary["effect"][row] == pytest.approx(effect)
    assert "donors" in result.summary["status"][3]


@pytest.mark.parametrize(("horizon", "end"), [(4, 33), (10**30, 37)])
def test_a_horizon_shortens_a_named_window_and_never_lengthens_it(horizon, end):
    options = {"treated": "s000", "start": 30, "end": 37, "horizon": horizon}
    assert windows(scdask.placebo(factor_array(), **options, **DID)) == [["s000", 30, end, 11]]


def test_a_horizon_keeps_each_episode_with_its_label_and_studies_equal_ones_once():
    rows = [("s001", 30, 35, "b"), ("s000", 30, 39, "a"), ("s001", 30, 38, "b")]
    episodes = pd.DataFrame(rows, columns=["store", "start", "end", "kind"])
    result = scdask.placebo(factor_array(), episodes=episodes, horizon=2, pool="kind", **DID)
    assert windows(result) == [["s000", 30, 31, 10], ["s001", 30, 31, 10]]
    assert result.pooled["effect"].tolist() == pytest.approx(result.summary["effect"].tolist())


def test_studies_whose_horizon_has_passed_are_reused(tmp_path):
    table = with_column({"s000": 20, "s001": 25, "s002": 35})
    options = {"first_treated": "first", "horizon": 4, "pool": "all", **DID}
    scdask.placebo(table[table["day"] < 37], out=tmp_path / "old", **options)
    reused = scdask.placebo(table, reuse=tmp_path / "old", out=tmp_path / "new", **options)
    assert "Took over 2 of 3" in reused.notes.query("code == 'reused'")["text"].item()
    fresh = scdask.placebo(table, **options)
    for name in ("summary", "pooled"):
        columns = ["effect", "p_value"]
        pd.testing.assert_frame_equal(getattr(reused, name)[columns], getattr(fresh, name)[columns])


def test_beyond_the_horizon_the_series_ends_where_a_donor_is_treated():
    table = with_column({"s000": 20, "s001": 30})
    first = scdask.placebo(table, first_treated="first", horizon=3, **DID).select(unit="s000")
    assert first.series["time"].tolist() == list(range(30))
    assert subjects(first, "periods_skipped") == [[*map(str, range(30, 40))]]
    assert subjects(first, "donors_left_out") == []


def test_a_dataset_may_repeat_the_first_treated_period_in_every_period():
    data = with_column({"s000": 20}).drop(index=3).set_index(["store", "day"]).to_xarray()
    assert windows(scdask.placebo(data, first_treated="first", **DID)) == [["s000", 20, 39, 11]]
