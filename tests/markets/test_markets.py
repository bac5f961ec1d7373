"""`scdask markets`: its limits, the honesty of its lifts, and what it shows."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main

NAMES = [f"m{unit:02}" for unit in range(24)]
CALM = NAMES[10:17]
TEST = {"wide": True, "length": 6, "method": "adh:intercept=true", "level": 0.9}
SEARCH = {**TEST, "size": 3, "windows": 4}
COSTS = {"cost_per_unit": 2.0}


def sales(n_days=100):
    """Markets that grow in size. Some of them have little noise of their own."""
    rng = np.random.default_rng(0)
    levels, season = np.linspace(100, 560, 24), 30 * np.sin(np.arange(n_days)[:, None])
    noise = np.where(np.isin(NAMES, CALM), 0.01, 0.06) * levels * rng.normal(size=(n_days, 24))
    return pd.DataFrame(levels + season + noise, columns=NAMES).rename_axis("day").reset_index()


def members(result):
    return [units.split("+") for units in result.summary["units"]]


@pytest.fixture(scope="module")
def result():
    return scdask.markets(sales(), **SEARCH | {"size": [2, 3], "length": [3, 6]}, **COSTS)


def test_the_calm_markets_win_and_every_size_and_length_is_there(result):
    summary = result.summary
    assert list(summary)[:10] == [
        *("rank", "units", "size", "length", "share"),
        *("detectable_lift", "lower", "upper", "budget", "flags"),
    ]
    assert summary["rank"].tolist() == list(range(1, 13))
    best = members(result)[0]
    assert ({*best} < {*CALM}, summary["length"][0]) == (True, 6)
    assert summary.groupby(["size", "length"]).size().tolist() == [3] * 4
    totals = sales()[NAMES].sum()
    assert summary["share"][0] == pytest.approx(totals[best].sum() / totals.sum())
    extra = summary["detectable_lift"][0] * sales()[best][-24:].to_numpy().sum() / 4
    assert summary["budget"][0] == pytest.approx(2 * extra)


def test_a_lift_is_at_least_that_of_power_on_the_last_windows(result):
    power = scdask.power(sales(), candidate=members(result)[0], together=True, windows=4, **TEST)
    own = result.windows.query("rank == 1")
    assert own["start"].tolist() == [76, 82, 88, 94]
    np.testing.assert_allclose(own[["effect", "p_value"]], power.windows[["effect", "p_value"]])
    assert 1 <= result.summary["detectable_lift"][0] / power.summary["detectable_lift"][0] < 1.5


def test_a_design_that_drifts_needs_a_larger_lift():
    drifting, test = sales(), {**TEST, "windows": 4}
    drifting.loc[76:, CALM[:3]] += np.repeat([12, -12, 12, -12], 6)[:, None]
    stated = scdask.markets(drifting, **test, size=3, include=CALM[:3]).summary
    plain = scdask.power(drifting, **test, together=True, candidate=CALM[:3]).summary
    assert stated["detectable_lift"][0] > 1.3 * plain["detectable_lift"][0]


def test_the_last_windows_choose_nothing():
    shaken = sales()
    shaken.loc[76:, CALM] += np.random.default_rng(1).normal(0, 60, (24, len(CALM)))
    before, after = (scdask.markets(table, **SEARCH).summary for table in (sales(), shaken))
    assert after["units"].tolist() == before["units"].tolist()
    assert after["detectable_lift"][0] > 1.5 * before["detectable_lift"][0]


def test_named_units_are_heeded():
    named = {"include": "m00", "ineligible": "m10", "exclude": "m11"}
    result = scdask.markets(sales(), **SEARCH, **named)
    assert all("m00" in ids and not {"m10", "m11"} & {*ids} for ids in members(result))
    assert set(result.windows["n_placebos"]) == {20}
    whole = scdask.markets(sales(), **SEARCH, include=NAMES[:3])
    assert members(whole) == [NAMES[:3]]


def test_share_and_budget_bind():
    free = scdask.markets(sales(), **SEARCH, **COSTS, ineligible=CALM).summary
    assert free["share"][0] > 0.06
    assert scdask.markets(sales(), **SEARCH, max_share=0.06).summary["share"].max() <= 0.06
    budget = 0.6 * free["budget"].min()
    cheap = scdask.markets(sales(), **SEARCH, **COSTS, ineligible=CALM, budget=budget)
    assert cheap.summary["budget"].max() <= budget


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_share": 0.01}, r"smallest eligible units have 4\.6% .* max_share="),
        ({**COSTS, "budget": 1}, r"No design meets budget=1.*cheapest that was found needs \d"),
        ({"budget": 1}, "needs cost_per_unit="),
        ({"include": NAMES[:4]}, "include= names 4 units"),
        ({"include": "m01", "exclude": "m01"}, "both name m01"),
        ({"ineligible": NAMES[2:]}, "it takes 3 units, and 2 are eligible"),
        ({"size": 23}, "too few units would be left as donors"),
        ({"cells": 9}, "it takes 27 units"),
        ({"length": 60}, "needs 120 past periods"),
        ({"size": None}, "Say how many units"),
        ({"method": ["did", "adh"]}, "one method="),
        ({**COSTS, "budget": 1e9, "level": 0.99}, "placebos are too few"),
    ],
)
def test_a_request_that_no_set_meets_names_the_limit(options, message):
    with pytest.raises(scdask.InputError, match=message):
        scdask.markets(sales(), **SEARCH | {"method": "did"} | options)


def test_a_size_that_is_impossible_spoils_no_other():
    result = scdask.markets(sales(), **SEARCH | {"size": [2, 6]}, max_share=0.08)
    assert set(result.summary["size"]) == {2}
    assert "size 6" in result.notes.query("code == 'sizes_left_out'")["text"].item()


def test_totals_and_patchy_units_are_passed_over():
    table = sales().assign(all=lambda rows: rows[NAMES].sum(axis=1))
    table.loc[20:35, "m10"] = np.nan
    result = scdask.markets(table.rename(columns={"all": "x"}), **SEARCH)
    assert not any({"x", "m10"} & {*ids} for ids in members(result))
    passed = result.notes.query("code == 'units_passed_over'")["subjects"].tolist()
    assert passed == [["x"], ["m10"]]


def test_cells_are_disjoint_and_their_commands_do_without_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales(106).to_csv("sales.csv", index=False)
    pd.DataFrame({"store": NAMES, "group": np.arange(24) // 2}).to_csv("pairs.csv", index=False)
    options = {"size": 2, "cells": 2, "groups": "pairs.csv", "end": 99, "level": 0.8}
    result = scdask.markets("sales.csv", **SEARCH | options, include=["m00", "m05"])
    assert result.summary[["rank", "cell"]].values.tolist() == [[1, 1], [1, 2]]
    first, second = ({int(name[1:]) // 2 for name in ids} for ids in members(result))
    assert (0 in first, 2 in second, first & second) == (True, True, set())
    n_donors = 24 - 2 * len(first | second)
    assert set(result.windows["n_placebos"]) == {n_donors}
    for row in result.summary.itertuples():
        output = CliRunner().invoke(main, shlex.split(row.command)[1:]).stdout
        assert all(part in output for part in (row.units, "100 to 105", f"{n_donors} donors"))


def test_one_of_several_products_must_be_named():
    long = sales().melt("day", var_name="store", value_name="quantity")
    both, options = pd.concat([long.assign(product=name) for name in "ab"]), SEARCH | {"wide": None}
    with pytest.raises(scdask.InputError, match="Name it with only="):
        scdask.markets(both, **options)
    assert members(scdask.markets(both, **options, only="b")) == members(
        scdask.markets(sales(), **SEARCH)
    )


def test_a_cluster_and_a_stored_run_agree(result, client, tmp_path):
    options = SEARCH | {"size": [2, 3], "length": [3, 6]} | COSTS
    stored = scdask.markets(sales(), **options, client=client, out=tmp_path / "run")
    for other in (stored, scdask.open_run(tmp_path / "run")):
        for name in ("summary", "curves", "windows", "notes"):
            pd.testing.assert_frame_equal(getattr(other, name), getattr(result, name))


def test_the_command_prints_stores_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales().rename(columns={name: f"<b>{name}" for name in NAMES}).to_csv("sales.csv", index=False)

    def run(command):
        output = CliRunner().invoke(main, shlex.split(command))
        assert output.exit_code == 0, output.output
        return output.stdout

    search = "markets sales.csv --wide --size 3 --length 6 --method did --cost-per-unit 2"
    text = run(f"{search} --out run")
    assert "--together --start START --horizon 6" in text
    assert all(len(line) <= 80 for line in text.splitlines() if not line.startswith("scdask"))
    run(f"{search} --out designs.csv")
    assert (tmp_path / "designs.csv").read_text() == run(f"{search} --format csv")
    assert "sound" in run("info run --verify")
    page = (tmp_path / run("report run").strip()).read_text()
    assert page.count("<img") == 2
    assert "&lt;b&gt;m" in page
    assert "<b>m" not in page


def test_the_notebook_and_the_plots(result):
    assert " + ".join(members(result)[0]) in result._repr_html_()
    assert result.plot().get_xlabel() == "lift"
    markers = [
        line.get_xdata()[0] for line in result.plot("budget").lines if line.get_ydata()[0] == 0.8
    ]
    assert markers[1:] == result.summary["budget"][:6].tolist()
    with pytest.raises(scdask.InputError, match="Choose lift or budget"):
        result.plot("series")


def test_closed_markets_are_passed_over_and_promotions_are_named():
    table = sales()
    table.loc[95:, CALM[:3]], table.loc[95:, "m01"] = np.nan, 0
    episodes = pd.DataFrame({"store": ["m02"], "start": 10, "end": 20})
    notes = scdask.markets(table, **SEARCH, episodes=episodes).notes
    subjects = dict(zip(notes["code"], notes["subjects"], strict=True))
    assert subjects["units_passed_over"] == ["m01", *CALM[:3]]
    assert (subjects["closed_units"], subjects["past_promotions"]) == (["m01"], ["m02"])


def test_the_command_fits_as_long_a_history_as_was_tried():
    assert "--fit-start 70" in scdask.markets(sales(), **SEARCH, history=30).summary["command"][0]


def test_a_stored_run_of_format_1_opens_whole(tmp_path):
    stored = scdask.open_run(Path(__file__).parent / "run-format-1")
    assert stored.summary["cell"].tolist() == [1, 2]
    assert (len(stored.curves), len(stored.windows)) == (2 * 18, 2 * 2)
    assert stored.notes.columns[0] == "rank"
    stored.report(tmp_path / "report.html")
