import json
import subprocess
import sys
import threading
import time

import pytest

import scdask
from scdask._errors import RunError
from scdask._storage import Folder, lease
from scdask.analysis.placebo_procedure import PlaceboProcedure
from tests.samples import assert_same_tables, factor_array

STUDY = {"source": factor_array(), "treated": "s000", "start": 30, "method": "did"}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "_DEAD_SECONDS", 1.0)


def from_elsewhere(monkeypatch):
    monkeypatch.setattr(lease, "_machine", lambda: f"another machine {time.time_ns()}")


@pytest.mark.parametrize("is_far", [False, True])
def test_a_second_client_is_refused_and_disturbs_nothing(tmp_path, monkeypatch, quick, is_far):
    form, refusals = PlaceboProcedure.form, []

    def second_client(*arguments):
        with pytest.raises(RunError, match=r"Another client \(process") as refusal:
            scdask.placebo(**STUDY, out=tmp_path)
        with pytest.raises(scdask.InputError, match="another request"):
            scdask.placebo(**STUDY | {"start": 31}, out=tmp_path)
        refusals.append(refusal)
        return form(*arguments)

    with monkeypatch.context() as patch:
        if is_far:
            from_elsewhere(patch)
        patch.setattr(PlaceboProcedure, "form", second_client)
        result = scdask.placebo(**STUDY, out=tmp_path)
    assert refusals
    assert_same_tables(result, scdask.placebo(**STUDY))
    assert not list(tmp_path.glob(".*"))


def test_of_clients_that_begin_together_none_gets_anothers_numbers(tmp_path):
    gate, found = threading.Barrier(4), {}

    def client(start):
        gate.wait()
        try:
            found[start] = scdask.placebo(**STUDY | {"start": start}, out=tmp_path / "run")
        except (RunError, scdask.InputError):
            return

    threads = [threading.Thread(target=client, args=[start]) for start in range(28, 32)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    [(start, result)] = found.items()
    assert result.summary["start"].tolist() == [start]


def test_the_claim_of_a_dead_process_is_taken_at_once(tmp_path, monkeypatch):
    script = "import os, sys; from scdask._storage import Folder, lease\n"
    script += "with lease.leased(Folder(sys.argv[1])): os._exit(0)"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert (tmp_path / ".claim-1").exists()
    monkeypatch.setattr(lease, "_DEAD_SECONDS", 1e6)
    assert len(scdask.placebo(**STUDY, out=tmp_path).summary) == 1


def test_a_claim_from_elsewhere_is_taken_once_it_stands_still(tmp_path, quick):
    (tmp_path / ".claim-7").write_text(json.dumps({"machine": "far", "pid": 1, "host": "far"}))
    assert len(scdask.placebo(**STUDY, out=tmp_path).summary) == 1
    assert not list(tmp_path.glob(".claim*"))


def test_a_client_that_was_frozen_and_replaced_writes_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 1e3)
    monkeypatch.setattr(lease, "_DEAD_SECONDS", 0)
    from_elsewhere(monkeypatch)
    with (
        lease.leased(Folder(str(tmp_path))) as first,
        lease.leased(Folder(str(tmp_path))) as second,
    ):
        second.require()
        with pytest.raises(RunError, match="taken over"):
            first.require()
