"""CI cannot pass by losing the public panels."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.samples import ROOT

READER = "def test_read(public_data):\n    assert (public_data / 'panel.csv').read_text()\n"


@pytest.mark.parametrize(
    ("ci", "folder", "outcome"),
    [
        ("", "absent", "1 skipped"),
        ("true", "", "1 error"),
        ("true", "absent", "1 error"),
        ("true", ".", "1 failed"),
    ],
)
def test_absent_data_skip_only_outside_ci(tmp_path, ci, folder, outcome):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_reader.py").write_text(READER)
    env = os.environ | {"CI": ci, "SCDASK_DATA": folder}
    command = [sys.executable, "-m", "pytest", "--quiet"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].startswith(outcome)
