import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from tests.samples import factor_array, long_frame


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long_frame(factor_array()).assign(visits=1).to_csv("sales.csv")
    return lambda line: CliRunner().invoke(main, line.split())


STUDY = "placebo sales.csv --method did --level 0.8 --format csv --treated s000"


def test_the_last_value_counts_and_the_dropped_one_is_named(invoke):
    twice = invoke(f"{STUDY} --start 20 --outcome visits --start=30 --outcome quantity")
    assert twice.stdout == invoke(f"{STUDY} --start 30").stdout
    assert (
        "--start was given more than once and takes one value: 30 is used, not 20" in twice.stderr
    )
    assert "quantity is used, not visits" in twice.stderr


def test_equal_values_and_flags_that_repeat_get_no_warning(invoke):
    output = invoke(f"{STUDY} --start 30 --treated s001 --start 30 --seed 10 --seed 1e1")
    assert output.exit_code == 0
    assert "more than once" not in output.stderr


@pytest.mark.parametrize(
    ("line", "dropped"),
    [
        ("simulate --scenario A --scenario B", "not A."),
        ("ingest absent.csv --time day --time date", "not day."),
        ("episodes absent --out a.csv --min-discount 0.2 --min-discount 0.3", "not 0.2."),
        ("power absent.csv --end 3 --end 4 --end 5", "not 3"),
        ("promotions absent --calendar a.csv --calendar b.csv", "not a.csv."),
        ("report absent --out memory://me:secret@a --out b", "not memory://a."),
    ],
)
def test_every_command_warns(invoke, line, dropped):
    assert dropped in invoke(line).stderr


@pytest.mark.parametrize("keyword", ["start", "end"])
def test_a_window_for_each_treated_unit_is_refused(invoke, keyword):
    output = invoke(f"{STUDY} --start 30 --{keyword} 30 --treated s001 --{keyword} 35")
    assert (output.exit_code, output.stdout) == (2, "")
    assert f"share one --{keyword}" in output.stderr
    assert "--episodes" in output.stderr
    with pytest.raises(scdask.InputError, match=f"share one {keyword}=.*episodes=FILE"):
        scdask.placebo("sales.csv", treated=["s000", "s001"], **{"start": 30, keyword: [30, 35]})


def test_the_printed_result_names_its_outcome(invoke):
    output = invoke("placebo sales.csv --treated s000 --start 30 --method did")
    assert "outcome quantity" in output.stdout
