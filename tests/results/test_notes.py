"""Doubts and records: their table, their order, their words, and those of older runs."""

import json
import logging
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import scdask
from scdask._notes import DOUBTS, MEANINGS
from scdask._wording import in_shell, worded
from scdask.cli import main
from tests.samples import CALIFORNIA, PROP99, ROOT, assert_same_tables, factor_array, long_frame

STUDY = {"treated": ["s000", "s001"], "start": 36, "method": ["adh", "did"]}
FLAGS = ["--treated=s000", "--start=36", "--method=adh"]
LACKING = [f"s{unit:03}" for unit in range(20, 29)]
OLD_RUN = Path(__file__).parent / "run-format-1"


@pytest.fixture
def array():
    """Nine donors lack a treated day, all lack day 7, and s000 is far above the others."""
    array = factor_array(40)
    array.loc[LACKING, 38] = np.nan
    array.loc[:, 7] = np.nan
    array.loc["s005", 3] = np.nan
    array.loc["s000"] += 100
    return array


def command(array, folder, *flags):
    long_frame(array).to_csv(folder / "sales.csv", index=False)
    return CliRunner().invoke(main, ["placebo", str(folder / "sales.csv"), *FLAGS, *flags])


def test_every_subject_can_be_looked_up(array):
    notes = scdask.placebo(array, **STUDY).notes
    subjects = notes.groupby("code")["subjects"].agg(list)
    assert subjects["donors_left_out"] == [LACKING] * 4
    assert subjects["periods_skipped"] == [["7"]] * 4
    assert subjects["values_filled"] == [["s005"]] * 4


def test_flags_are_the_doubts_and_warnings_are_all_texts(array, tmp_path):
    result = scdask.placebo(array, **STUDY, out=tmp_path)
    assert result.summary["flags"].tolist()[0] == "poor_fit outside_range dominant_donor"
    assert result.summary["flags"].tolist()[1:3] == ["", ""]
    with in_shell():
        notes = scdask.open_run(tmp_path).notes
    for row in result.summary.itertuples():
        own = notes[(notes["unit"] == row.unit) & (notes["method"] == row.method)]
        assert own.loc[own["kind"] == "doubt", "code"].tolist() == row.flags.split()
        assert sorted(own["text"]) == sorted(row.warnings.split("; "))
    assert_same_tables(result, scdask.placebo(array, **STUDY), ["notes"])
    assert set(result.select(unit="s001", method="did").notes["unit"]) <= {"", "s001"}


def test_a_study_without_an_estimate_keeps_its_cohorts_notes(array):
    array.loc["s000"] = array.loc["s000"] * 0 + 5
    notes = scdask.placebo(array, **STUDY).notes
    assert notes.query("code == 'donors_left_out'")["unit"].tolist() == ["s000"] * 2 + ["s001"] * 2


def test_the_terminal_and_the_notebook_lead_with_doubts_and_fold_records(array):
    result = scdask.placebo(array, treated="s000", start=36, method="adh")
    text = repr(result)
    assert text.index("poor fit") < text.index("one dominant") < text.index("95% interval")
    assert "s020" not in text
    assert "donors were left out" in text
    shown, folded = result._repr_html_().split("<details")
    assert shown.index("Poor fit") < shown.index("One dominant")
    assert "Left out 9 donors" in folded


def test_the_command_prints_every_subject_in_every_format(array, tmp_path):
    assert ", ".join(LACKING) in command(array, tmp_path, "--table=notes").stdout
    records = json.loads(command(array, tmp_path, "--table=notes", "--format=json").stdout)
    assert LACKING in [record["subjects"] for record in records]
    text = command(array, tmp_path, "--table=notes", "--format=csv").stdout
    assert json.dumps(LACKING).replace('"', '""') in text


def test_python_reads_keywords_and_the_shell_reads_flags(array, tmp_path):
    result = scdask.placebo(array, **STUDY).select(unit="s000")
    for text in (repr(result), result._repr_html_(), " ".join(result.notes["text"])):
        assert re.search(r"try\s+check=", text, re.IGNORECASE)
        assert not re.search(r"[ (]--[a-z]", text)
    assert "(try --check donors)" in command(array, tmp_path, "--table=notes").stdout
    with pytest.raises(scdask.InputError, match="treated= needs start="):
        scdask.placebo(array, treated="s000")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("(try --check donors)", '(try check="donors")'),
        ("a lower --level, or --conformal)", "a lower level=, or conformal=)"),
        ("--fit-end must lie before --start 1989.", "fit_end= must lie before start=1989."),
        ("--start 2024-01-05 is outside", 'start="2024-01-05" is outside'),
        ("give --decimal ,", 'give decimal=","'),
        ("--treated: no unit '--x'; give --wide.", "treated: no unit '--x'; give wide=True."),
        (
            "`scdask placebo --out` wrote. See --table notes.",
            "`scdask placebo --out` wrote. See .notes.",
        ),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert worded(flags) == keywords
    with in_shell():
        assert worded(flags) == flags


def test_the_notes_of_a_run_do_not_depend_on_the_log_level(array, tmp_path, caplog):
    rows = long_frame(array).replace({"store": {"s010": "Total"}})
    caplog.set_level(logging.ERROR, "scdask")
    notes = scdask.placebo(rows, **STUDY, out=tmp_path).notes
    assert not caplog.records
    of_run = notes[notes["unit"] == ""]
    assert of_run["code"].tolist() == ["total_among_units", "no_discoveries", "periods_absent"]
    assert "looks like a sum" in " ".join(
        json.loads((tmp_path / "run.json").read_text())["warnings"]
    )
    assert_same_tables(scdask.open_run(tmp_path), scdask.placebo(rows, **STUDY), ["notes"])


def test_a_pool_has_flags_and_notes():
    result = scdask.placebo(factor_array(6), **STUDY, pool="all")
    assert set(result.pooled["flags"]) == {"unbounded_interval"}
    assert result.notes.query("pool == 'all'")["method"].tolist() == STUDY["method"]


def test_every_code_in_the_source_is_declared():
    source = "".join(path.read_text() for path in (ROOT / "scdask").rglob("*.py"))
    used = set(re.findall(r'Note\(\s*"(\w+)"', source))
    assert len(used) > 30
    assert used <= MEANINGS.keys()
    assert all(source.count(f'"{code}"') > 1 for code in MEANINGS)


def test_few_studies_of_the_simulated_chain_carry_a_doubt(tmp_path):
    truth = scdask.simulate(tmp_path, format="zarr", workers=0)
    summary = scdask.placebo(tmp_path / "panel.zarr", episodes=truth).summary
    assert (summary["warnings"] != "").all()
    assert (summary["flags"] != "").mean() < 0.1


def test_a_run_of_the_first_release_has_flags_and_notes():
    result = scdask.open_run(OLD_RUN)
    assert "poor_holdout" in result.summary["flags"][0]
    assert "other" not in set(result.notes["code"])
    assert {*" ".join(result.summary["flags"]).split()} == {*result.notes["code"]} & DOUBTS.keys()
    assert result.pooled["flags"].tolist() == ["", ""]


def old_command(out):
    options = {"check": "all", "conformal": True, "pool": "all", "max_rmspe_ratio": 20}
    methods = ["adh", "bsts:draws=100"]
    return scdask.placebo(PROP99, **CALIFORNIA, **options, method=methods, out=out)


def test_a_finished_run_of_the_first_release_stands(tmp_path, caplog):
    result = old_command(shutil.copytree(OLD_RUN, tmp_path / "run"))
    assert_same_tables(result, scdask.open_run(OLD_RUN), ["summary", "pooled", "checks"])
    assert "results differ" in caplog.text
    assert result.summary["relative_lower"].notna().all()
    assert "Pooled effects" in repr(result)
    result.report(tmp_path / "report.html")


def test_an_unfinished_run_of_the_first_release_is_not_mixed_with_todays(tmp_path, caplog):
    run = shutil.copytree(OLD_RUN, tmp_path / "run")
    (run / "summary.parquet").unlink()
    old_command(run)
    assert "fitted again" in caplog.text
    assert_same_tables(scdask.open_run(run), old_command(None), ["summary", "notes", "pooled"])
