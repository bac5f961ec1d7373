"""Damaged runs and damaged input are noticed, and the same command mends them."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import scdask
from scdask._errors import RunError
from scdask.analysis.placebo_procedure import PlaceboProcedure
from scdask.cli import main
from scdask.engine import plan
from scdask.results import parquet
from tests.panel.tills import ingested, till_lines
from tests.samples import assert_same_tables, factor_array

STUDY = {"treated": "3", "start": "2024-01-25", "method": "did"}
FLAGS = [f"--{name}={value}" for name, value in STUDY.items()]


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
def panel(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-3)
    ingested(till_lines(), tmp_path / "panel")
    return tmp_path / "panel"


def times_of(run):
    return {path: path.stat().st_mtime_ns for path in run.glob("series.parquet/*")}


def flip(path, where=0.5):
    content = bytearray(path.read_bytes())
    content[int(where * len(content))] ^= 4
    path.write_bytes(content)


def test_no_flipped_bit_of_a_table_goes_unseen():
    table = scdask.placebo(factor_array(), treated="s000", start=30, method="did")._tables.rows
    content = parquet.encode(table.select(["unit", "effect"]))
    assert parquet.is_sound(content)
    for at in range(8 * len(content)):
        flipped = bytearray(content)
        flipped[at // 8] ^= 1 << at % 8
        assert not parquet.is_sound(bytes(flipped))


@pytest.mark.parametrize("harm", [flip, lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize("name", ["series.parquet/*2.parquet", "summary.parquet", "summary.csv"])
def test_a_damaged_file_of_a_run_is_made_again(panel, tmp_path, harm, name):
    expected = scdask.placebo(panel, **STUDY)
    scdask.placebo(panel, **STUDY, out=(run := tmp_path / "run"))
    assert command("info", run, "--verify").exit_code == 0
    harm(path := next(run.glob(name)))
    before = times_of(run)
    assert command("info", run, "--verify").exit_code == 1
    if harm is not flip:
        assert "unfinished" in command("info", run).stdout
    elif path.suffix == ".parquet":
        with pytest.raises(scdask.InputError, match="damaged"):
            _ = scdask.open_run(run).series
    assert_same_tables(scdask.placebo(panel, **STUDY, out=run), expected)
    assert len(before.items() - times_of(run).items()) == name.startswith("series")
    assert command("info", run, "--verify").exit_code == 0


@pytest.mark.parametrize("harm", [flip, lambda path: path.unlink(), lambda p: p.write_bytes(b"")])
def test_damaged_input_exits_with_1_and_is_retried(panel, tmp_path, harm):
    expected, run = scdask.placebo(panel, **STUDY), tmp_path / "run"
    (panel / "README.txt").write_text("Sales since 2024.")
    backup = (chunk := panel / "quantity/c.0.3.0").read_bytes()
    harm(chunk)
    for arguments in (["info", panel, "--verify"], ["episodes", panel, f"--out={run}.csv"]):
        done = command(*arguments)
        assert (done.exit_code, "quantity/c.0.3.0" in done.stderr) == (1, True)
    assert command("power", panel, "--method=did", "--length=3").exit_code == 1
    for _ in range(2):
        done = command("placebo", panel, *FLAGS, "--out", run)
        assert done.exit_code == 1
        assert "1 product (p3) could not be read" in done.stderr
    assert "finished" not in command("info", run).stdout
    assert (scdask.open_run(run).summary["status"] == "ok").sum() == 4

    before = times_of(run)
    chunk.write_bytes(backup)
    assert command("placebo", panel, *FLAGS, "--out", run).exit_code == 0
    assert len(before.items() - times_of(run).items()) == 1
    assert_same_tables(scdask.open_run(run), expected, ["summary", "series", "notes"])
    assert command("info", panel, "--verify").exit_code == 0


def test_a_panel_with_nothing_left_is_no_bad_input(panel):
    for chunk in panel.glob("quantity/c.*"):
        chunk.unlink()
    assert command("placebo", panel, *FLAGS).exit_code == 1


@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) spec")
def test_another_tools_store_is_retried_too(tmp_path):
    array, store = factor_array(n_products=3), tmp_path / "sales.zarr"
    array.to_dataset().to_zarr(store, encoding={"quantity": {"chunks": (12, 1, 40)}})
    study = {"treated": "s000", "start": 30, "method": "did"}
    backup = (chunk := store / "quantity/c/0/1/0").read_bytes()
    chunk.write_bytes(backup[:20])
    assert "damaged_input" in set(
        scdask.placebo(store, **study, out=tmp_path / "run").notes["code"]
    )
    chunk.write_bytes(backup)
    assert_same_tables(
        scdask.placebo(store, **study, out=tmp_path / "run"), scdask.placebo(array, **study)
    )


def test_promotions_start_again_once_a_control_is_restored(tmp_path):
    scdask.simulate(tmp_path, pricing="high-low", stores=8, products=4, days=120, format="zarr")
    panel, run = tmp_path / "panel.zarr", tmp_path / "run"
    backup = shutil.copy(chunk := panel / "price/c.0.2.0", tmp_path)
    chunk.unlink()
    assert command("promotions", panel, "--only=1", "--out", run).exit_code == 1
    shutil.copy(backup, chunk)
    restored = scdask.promotions(panel, only="1", out=run)
    assert_same_tables(restored, scdask.promotions(panel, only="1"), ["campaigns", "totals"])


def test_each_release_that_worked_on_a_run_is_recorded(panel, tmp_path):
    scdask.placebo(panel, **STUDY, out=(run := tmp_path / "run"))
    manifest = json.loads((run / "run.json").read_text())
    manifest["versions"]["scdask"] = "0.1.9"
    (run / "run.json").write_text(json.dumps(manifest))
    next(run.glob("series.parquet/*")).unlink()
    scdask.placebo(panel, **STUDY, out=run)
    shown = " ".join(command("info", run).stdout.split())
    assert f"by scdask 0.1.9 resumed by scdask {scdask.__version__}" in shown


def test_a_sweep_that_an_append_stops_names_the_way_on(panel, tmp_path, monkeypatch):
    form, done = PlaceboProcedure.form, []

    def append_once(*arguments):
        if not done:
            done.append(ingested(till_lines(seed=1), panel, append=True))
        return form(*arguments)

    monkeypatch.setattr(PlaceboProcedure, "form", append_once)
    monkeypatch.setattr("scdask.execution.placement._cores", lambda: 1)
    with pytest.raises(RunError, match="changed while") as stop:
        scdask.placebo(panel, **STUDY, out=tmp_path / "run")
    [advice] = stop.value.__notes__
    assert "reuse" in advice
    assert "resumes" not in advice
    assert np.isfinite(
        scdask.placebo(panel, **STUDY, reuse=tmp_path / "run").summary["effect"]
    ).all()
