import subprocess
import sys
from pathlib import Path

import pytest

PIPELINES = Path(__file__).parents[2] / "pipelines"


@pytest.fixture
def run(tmp_path):
    """Run a pipeline as a user does, into `tmp_path`. It returns the standard error."""

    def run(name, *arguments, methods=(), status=0):
        command = [sys.executable, PIPELINES / f"{name}.py", *arguments, "--out", tmp_path]
        command += [f"--method={method}" for method in methods]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr

    return run


@pytest.fixture
def drawn(tmp_path):
    """The names of the figures in `tmp_path` that are more than a blank page."""
    from matplotlib.image import imread

    return lambda: {path.stem for path in tmp_path.glob("*.png") if imread(path).std() > 0.05}
