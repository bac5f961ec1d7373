"""Every kernel, compiled with bounds checks. That needs a process and a cache of its own."""

import os
import subprocess
import sys
from pathlib import Path

from tests.samples import ROOT


def test_no_kernel_leaves_its_arrays(tmp_path):
    # Optimising is most of the time that compiling takes, and changes no index.
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "--quiet", Path(__file__).with_name("checked.py")]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
