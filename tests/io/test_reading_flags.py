"""The reader's options, through the real command and the Python function."""

import json
from dataclasses import fields

import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from scdask.io.tables import ReadOptions
from tests.panel.samples import VALUES, as_csv, long_frame, saved

STUDY = ["--treated", " na", "--start", "2021-01-10", "--method", "did", "--format", "json"]
GAP = VALUES[2, :8] - VALUES[[0, 1, 3, 4], :8].mean(axis=0)
EFFECT = GAP[5:].mean() - GAP[:5].mean()


@pytest.fixture
def european(tmp_path):
    """Its eight dates could all be day-first or month-first."""
    frame = long_frame().query("day.dt.day <= 12")
    text = "Salg\n" + as_csv(frame, sep=";", decimal=",", date_format="%d/%m/%Y")
    return saved(tmp_path, text.encode("cp1252"))


def test_every_option_is_a_flag():
    usage = CliRunner().invoke(main, ["placebo", "--help"]).stdout
    assert all(f"--{field.name.replace('_', '-')}" in usage for field in fields(ReadOptions))


def test_the_command_names_the_flag_that_it_needs_and_obeys_it(european):
    refused = CliRunner().invoke(main, ["placebo", str(european), *STUDY])
    assert refused.exit_code == 2
    assert "--date-order dmy" in " ".join(refused.stderr.split())
    done = CliRunner().invoke(main, ["placebo", str(european), *STUDY, "--date-order", "dmy"])
    (row,) = json.loads(done.stdout)
    assert (row["unit"], row["effect"]) == ("NA", pytest.approx(EFFECT))
    assert "Windows-1252" in done.stderr


def test_the_function_takes_the_flags_as_keywords(european):
    run = scdask.placebo(european, treated="NA", start="10/01/2021", method="did", date_order="dmy")
    assert run.summary["effect"].item() == pytest.approx(EFFECT)
