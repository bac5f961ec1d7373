import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from tests.samples import (
    CALIFORNIA,
    CALIFORNIA_FLAGS,
    PROP99,
    factor_array,
    long_frame,
    run_command,
)


def invoke(*arguments, source=PROP99):
    flags = CALIFORNIA_FLAGS if source == PROP99 else []
    return CliRunner().invoke(main, ["placebo", str(source), *flags, *map(str, arguments)])


def test_the_real_command_prints_a_table():
    output = run_command("placebo", PROP99, *CALIFORNIA_FLAGS, "--method", "adh")
    assert output.returncode == 0
    assert "-19.51" in output.stdout
    assert "37/38" in output.stdout


def test_help_imports_nothing_heavy():
    output = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scdask", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in output.stderr.splitlines()}
    assert "placebo" in output.stdout
    assert "click" in imported
    assert not imported & {"numpy", "pandas", "dask", "numba", "xarray", "rich", "fsspec"}


def test_csv_and_json_are_the_summary_at_full_precision():
    expected = scdask.placebo(PROP99, **CALIFORNIA).summary
    printed = pd.read_csv(io.StringIO(invoke("--format=csv").stdout), dtype=str)
    [record] = json.loads(invoke("--format=json").stdout)
    assert list(printed) == list(record) == list(expected)
    assert float(printed["effect"][0]) == record["effect"] == expected["effect"][0]
    assert (record["method"], record["start"], record["product"]) == ("lasso", 1989, "")


def test_json_has_null_for_an_unbounded_interval():
    output = invoke("--format=json", "--level=0.999")
    assert json.loads(output.stdout)[0]["upper"] is None
    assert "unbounded" in output.stderr


def test_other_tables_can_be_printed():
    weights = json.loads(invoke("--method=adh", "--table=weights", "--format=json").stdout)
    assert weights[0]["donor"] == "Utah"


@pytest.mark.parametrize("n_products", [1, 4, 20])
def test_the_table_fits_80_columns(n_products, tmp_path):
    array = factor_array(n_products=n_products) * 1e6
    stores = [f"A store with a very long name, number {n}" for n in range(12)]
    array = array.assign_coords(store=stores, day=pd.date_range("2024-01-01", periods=40))
    array[1] = 0
    long_frame(array).to_csv(source := tmp_path / "sales.csv")
    output = invoke(
        *(f"--treated={store}" for store in stores[:2]),
        *("--start=2024-02-01", "--method=did", "--method=lasso:folds=4,standardize=false"),
        *("--level=0.8", "--check=time", "--conformal", "--pool=product"),
        source=source,
    )
    assert output.exit_code == 0
    assert "constant" in output.stdout
    assert max(map(len, output.stdout.splitlines())) <= 80


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--outcome cigsales", "cigsale"),
        ("--treated Californa", "'California'"),
        ("--donor Atlantis", "Atlantis"),
        ("--donor California", "both treated and a donor"),
        ("--method laso", "'lasso'"),
        ("--method adh:folds=3", "intercept"),
        ("--method lasso:folds=many", "whole number"),
        ("--method ols", "ols"),
        ("--method spatial", "coordinates"),
        ("--start 2050", "1970"),
        ("--start 1970", "no period to fit"),
        ("--start 1971", "fitted period"),
        ("--end 1980", "--end 1980"),
        ("--fit-end 1990", "before the treatment"),
        ("--fit-start 1985 --fit-end 1980", "--fit-start"),
        ("--donor Utah --exclude Utah", "needs donors"),
        ("--treatment treated", "only one way"),
        ("--only cigars", "--product"),
        ("--level 95", "between 0 and 1"),
        ("--seed -1", "--seed"),
        ("--max-donors 0", "--max-donors"),
        ("--pool region", "region"),
        ("--groups region", "region"),
        ("--table pooled", "--pool"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "only one"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_run(flags, phrase, tmp_path):
    output = invoke(*flags.split(), "--out", tmp_path / "run")
    assert (output.exit_code, output.stdout) == (2, "")
    assert phrase in output.stderr
    assert output.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_dry_run_and_info(tmp_path):
    assert "fits          39" in invoke("--dry-run").stdout
    invoke("--out", tmp_path)
    assert "1 of 1 study" in CliRunner().invoke(main, ["info", str(tmp_path)]).stdout
    assert "already finished" in invoke("--out", tmp_path).stderr
    assert CliRunner().invoke(main, ["info", str(tmp_path / "absent")]).exit_code == 2


def test_python_finishes_what_the_command_began(tmp_path):
    invoke("--out", tmp_path)
    (tmp_path / "summary.csv").unlink()
    scdask.placebo(PROP99, **CALIFORNIA, out=tmp_path)
    assert (tmp_path / "summary.csv").exists()
