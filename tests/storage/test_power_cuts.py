import sys

import pytest
import xarray as xr

import scdask
from scdask._storage import lease
from scdask.engine import plan
from tests.panel.tills import ingested, till_lines
from tests.samples import assert_same_tables, factor_array
from tests.storage.power_cut import restored, watched

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the simulated disk needs /proc")


@pytest.mark.parametrize("step", ["ingest", "append", "replace"])
def test_a_panel_is_the_old_one_or_the_new_one(tmp_path, step):
    (root := tmp_path / "disk").mkdir()
    lines = till_lines(300, products=2, days=12, seed=1)
    options = {"append": step != "ingest", "replace": step == "replace"}
    old = None if step == "ingest" else ingested(till_lines(300, products=1), root / "new/panel")
    with watched(root) as disk:
        new = ingested(lines, root / "new/panel", **options)
        at_the_end = disk.cut()
    assert len(disk.states) > 20
    for nth, state in enumerate(disk.states):
        place = restored(state, tmp_path / f"cut-{nth}") / "new/panel"
        if old is not None or place.joinpath("quantity/zarr.json").exists():
            try:
                found = scdask.open_panel(place).load()
            except scdask.InputError as error:
                assert old is None and "has not finished" in str(error)  # noqa: PT017, PT018
            else:
                assert found.identical(new) or found.identical(old)
        xr.testing.assert_identical(ingested(lines, place, **options), new)
    for nth, state in enumerate(at_the_end):
        place = restored(state, tmp_path / f"end-{nth}") / "new/panel"
        xr.testing.assert_identical(scdask.open_panel(place).load(), new)


def test_a_run_keeps_whole_parts_and_is_finished_only_when_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-3)
    monkeypatch.setattr(lease, "_DEAD_SECONDS", 0)  # a cut empties the claim
    (root := tmp_path / "disk").mkdir()
    study = {"source": factor_array(n_products=2), "treated": "s000", "start": 30, "method": "did"}
    with watched(root) as disk:
        scdask.placebo(**study, out=root / "run")
        at_the_end = disk.cut()
    expected = scdask.placebo(**study)
    assert len(disk.states) > 15
    for nth, state in enumerate(disk.states):
        place = restored(state, tmp_path / f"cut-{nth}") / "run"
        if b'"complete": true' in state.get(place.relative_to(place.parent) / "run.json", b""):
            assert_same_tables(scdask.open_run(place), expected)
        assert_same_tables(scdask.placebo(**study, out=place), expected)
    for nth, state in enumerate(at_the_end):
        assert_same_tables(
            scdask.open_run(restored(state, tmp_path / f"end-{nth}") / "run"), expected
        )
