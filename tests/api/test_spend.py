"""The return on spend: its columns, its refusals and its words."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from tests.samples import factor_array, long_frame

ROAS = ["roas", "roas_lower", "roas_upper"]
PAIR = {"treated": ["s000", "s001"], "start": 36, "method": "did"}
ONE = PAIR | {"treated": "s000"}


@pytest.fixture
def array():
    array = factor_array(30)
    array.loc[["s000", "s001"], 36:] += 40
    return array


def text_of(result):
    return " ".join(repr(result).split())


def test_a_group_and_a_pool_return_the_same_planted_total():
    sales = np.add.outer([50.0, 80, 20, 35, 60], [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
    sales[:2, 9:] += [[60, 50, 40.2], [70, 51, 40]]
    table = pd.DataFrame(sales.T, columns=[*"ABCDE"]).assign(day=range(1, 13))
    table["C"] += np.resize([1, -2, 1], 12)  # noise that no mean sees
    options = {"treated": ["A", "B"], "start": 10, "method": "did", "spend": 100, "value": 2}
    group = scdask.placebo(table, wide=True, together=True, **options).summary
    pool = scdask.placebo(table, wide=True, pool="all", **options).pooled
    for rows in (group, pool):
        assert rows[["cumulative", "roas"]].iloc[0].tolist() == pytest.approx([311.2, 6.224])


@pytest.mark.parametrize("study", [ONE, PAIR | {"together": True}])
def test_one_study_is_priced_by_each_method(array, study):
    study = study | {"method": ["did", "adh:intercept=true"]}
    plain = scdask.placebo(array, **study).summary
    priced = scdask.placebo(array, **study, spend=50, value=2.5).summary
    pd.testing.assert_frame_equal(priced.iloc[:, :-3], plain)
    np.testing.assert_allclose(priced[ROAS], 2.5 * 4 * plain[["effect", "lower", "upper"]] / 50)


@pytest.mark.parametrize("pooling", [{"pool": "all"}, {"pool": "product", "keep_series": 2}])
def test_a_pool_is_priced_and_its_studies_are_not(array, pooling, tmp_path):
    result = scdask.placebo(array, **PAIR, **pooling, spend=50, out=tmp_path / "run")
    totals = result.pooled[["cumulative", "cumulative_lower", "cumulative_upper"]]
    np.testing.assert_allclose(result.pooled[ROAS], totals / 50)
    assert "roas" not in result.summary
    result.report(tmp_path / "report.html")
    for shown in (text_of(result), result._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "lies above 1: by it, the spend paid off" in shown
    assert "paid off" not in result.select(unit="s000")._repr_html_()


def test_a_pool_that_lacks_a_study_says_so(array):
    array.loc["s001", 36:] = np.nan
    result = scdask.placebo(array, **PAIR, pool="all", spend=50)
    assert "The total lacks 1 study of 2, although the spend is for all." in text_of(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spend": 5}, 'among 2 studies. Add together=True or pool="all"'),
        ({"spend": 5, "pool": "unit"}, 'among 2 pools. Use pool="all"'),
        ({"value": 1, "together": True}, "Give spend= too"),
        ({"spend": 0, "together": True}, "above 0"),
        ({"spend": 5, "value": float("nan"), "together": True}, "above 0"),
    ],
)
def test_a_spend_that_cannot_be_used_is_refused_before_any_work(array, options, message):
    with pytest.raises(scdask.InputError, match=message):
        scdask.placebo(array, **PAIR, **options, dry_run=True)


def test_the_words_follow_the_interval(array):
    total = scdask.placebo(array, **ONE).summary["cumulative"][0]
    verdicts = {0.1: "spend paid off", 1: "may or may not", 10: "did not pay off"}
    for share, verdict in verdicts.items():
        assert verdict in text_of(scdask.placebo(array, **ONE, spend=share * total))
    one_sided = scdask.placebo(array, **ONE, spend=total / 10, alternative="greater")
    assert one_sided.summary["roas_upper"][0] == np.inf
    assert "or more, lies above 1" in text_of(one_sided)


def test_the_conformal_interval_stands_in_for_an_unbounded_one(array):
    result = scdask.placebo(array[:6], **ONE, conformal="iid", spend=8, value=3)
    row = result.summary.iloc[0]
    assert row[ROAS[1:]].tolist() == [-np.inf, np.inf]
    [line] = (line for line in repr(result).splitlines() if line.endswith("  conformal"))
    ends = 3 * 4 * row[["conformal_lower", "conformal_upper"]].astype(float) / 8
    assert [float(end) for end in line.split()[2:5:2]] == pytest.approx([*ends], rel=1e-3)
    for shown in (text_of(result), result._repr_html_()):
        assert "The 95% placebo interval is unbounded" in shown
        assert "The 95% conformal interval, " in shown


def test_a_stored_run_keeps_its_spend_and_is_priced_anew_without_fitting(array, tmp_path):
    long_frame(array).to_csv(tmp_path / "sales.csv", index=False)
    command = ["placebo", str(tmp_path / "sales.csv"), "--treated=s000", "--start=36"]
    runs = []
    for name, flags in {"a": [], "b": ["--spend=10"], "c": ["--spend=40"], "d": []}.items():
        flags += [f"--out={tmp_path / 'runs' / name}", f"--reuse={tmp_path / 'runs'}"]
        assert CliRunner().invoke(main, [*command, "--method=did", *flags]).exit_code == 0
        runs.append(scdask.open_run(tmp_path / "runs" / name))
    assert all("reused" in run.notes["code"].tolist() for run in runs[1:])
    np.testing.assert_allclose(runs[1].summary[ROAS], 4 * runs[2].summary[ROAS])
    assert "Over the spend of 40," in text_of(runs[2])
    pd.testing.assert_frame_equal(runs[3].summary, runs[0].summary)
