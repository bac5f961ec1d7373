import io
import json

import pandas as pd
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from tests.samples import PROP99, factor_array, long_frame, run_command

OPTIONS = {"unit": "state", "time": "year", "outcome": "cigsale", "end": 1988, "method": "adh"}
ARGUMENTS = ["power", str(PROP99), *(f"--{name}={value}" for name, value in OPTIONS.items())]


def test_the_command_prints_and_writes_what_python_returns(tmp_path):
    done = run_command(*ARGUMENTS, "--format", "csv", "--out", tmp_path / "power.csv")
    assert done.stdout == (tmp_path / "power.csv").read_text()
    printed, expected = pd.read_csv(io.StringIO(done.stdout)), scdask.power(PROP99, **OPTIONS)
    assert printed["unit"].tolist() == expected.summary["unit"].tolist()
    assert printed["detectable_lift"].tolist() == pytest.approx(expected.summary["detectable_lift"])


@pytest.mark.parametrize("table", ["summary", "curves", "windows"])
def test_every_table_is_json_too(table):
    chosen = ["--candidate=Utah", "--lift=5%", "--windows=1"]
    done = CliRunner().invoke(main, [*ARGUMENTS, *chosen, "--format=json", f"--table={table}"])
    [record] = json.loads(done.stdout)
    assert record["unit"] == "Utah"
    assert record.get("lift", 0.05) == 0.05


def test_the_table_fits_80_columns_whatever_the_ids(tmp_path):
    rows = long_frame(factor_array(20, 40, n_products=2))
    rows[["store", "product"]] = "a very long name " * 3 + rows[["store", "product"]]
    rows.to_csv(tmp_path / "sales.csv", index=False)
    flags = ["--length=2", "--length=4", "--method=did", "--method=adh:intercept=true"]
    flags += [f"--lift={step / 80}" for step in range(12)]
    done = CliRunner().invoke(main, ["power", str(tmp_path / "sales.csv"), *flags])
    assert "Power by lift" in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_bad_input_ends_with_status_2():
    done = CliRunner().invoke(main, [*ARGUMENTS, "--length=15"])
    assert done.exit_code == 2
    assert "shorter --length" in done.stderr
