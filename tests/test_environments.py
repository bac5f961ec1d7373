"""How CI chooses the lowest versions and the newest Python."""

import runpy
import sys

import pytest

from tests.samples import ROOT

SCRIPT = runpy.run_path(str(ROOT / ".ci" / "environments.py"))


def project(*dependencies):
    return {"dependencies": list(dependencies), "optional-dependencies": {"s3": ["s3fs>=1"]}}


def test_lower_bounds_replace_pins_however_they_are_spelt():
    bounds = SCRIPT["lowest_versions"](project("jinja2>=3.1,<4"))
    constraints = SCRIPT["lowest_constraints"](bounds, "Jinja2==3.1.6\nsix==1.17.0\n")
    assert constraints.split() == ["jinja2==3.1", "s3fs==1", "six==1.17.0"]


def test_a_dependency_needs_a_lower_bound():
    with pytest.raises(SystemExit, match="NAME>=VERSION"):
        SCRIPT["lowest_versions"](project("numpy"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_the_newest_python_is_newer_than_this_one_and_starts(tmp_path, monkeypatch):
    def install(minor, command):
        (path := tmp_path / f"python3.{minor}").write_text(f"#!/bin/sh\n{command}\n")
        path.chmod(0o755)
        return str(path)

    monkeypatch.setenv("PATH", str(tmp_path))
    install(sys.version_info.minor, "echo Python")
    install(101, "exit 127")
    assert SCRIPT["newest_python"]() is None
    install(99, "echo Python")
    newest = install(100, "echo Python")
    assert SCRIPT["newest_python"]() == newest
