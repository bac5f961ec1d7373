"""Build an environment at one end of what pyproject.toml allows.

    python .ci/environments.py lowest FOLDER    every dependency at its lower bound
    python .ci/environments.py newest FOLDER    the newest Python on PATH

`newest` builds nothing if that Python is the one that runs this script.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
USER_EXTRAS = ["r", "s3"]
TEST_TOOLS = ["pytest", "hypothesis"]
# The lowest s3fs needs older versions of these than constraints.txt has.
UNPINNED = {"aiobotocore", "botocore", "wrapt"}


def requirements(project: dict) -> list[str]:
    """All that a user may install."""
    extras = project["optional-dependencies"]
    return project["dependencies"] + [one for name in USER_EXTRAS for one in extras.get(name, [])]


def lowest_versions(project: dict) -> dict[str, str]:
    bounds = {}
    for requirement in requirements(project):
        if not (found := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[^;]+)?", requirement)):
            sys.exit(f"Write {requirement!r} in pyproject.toml as NAME>=VERSION.")
        bounds[found[1]] = found[2]
    return bounds


def lowest_constraints(bounds: dict[str, str], pinned: str) -> str:
    """Indirect dependencies keep their pins, so that a release elsewhere cannot fail CI."""
    pins = [*(line.split("==") for line in pinned.split()), *bounds.items()]
    versions = {re.sub(r"[-_.]+", "-", name).lower(): version for name, version in pins}
    return "".join(f"{name}=={versions[name]}\n" for name in sorted(versions.keys() - UNPINNED))


def _output(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout if done.returncode == 0 else ""


def newest_python() -> str | None:
    """The newest Python on PATH that starts, if it is newer than this one."""
    named = [
        (int(found[1]), path)
        for folder in os.get_exec_path()
        for path in Path(folder).glob("python3.*")
        if (found := re.fullmatch(r"python3\.(\d+)", path.name))
    ]
    for minor, path in sorted(named, key=lambda pair: -pair[0]):
        if minor <= sys.version_info.minor:
            break
        candidates = [str(path)]
        if shutil.which("pyenv"):  # its shims refuse to start a version that is not selected
            candidates += _output("pyenv", "whence", "--path", path.name).splitlines()[::-1]
        for candidate in candidates:
            if os.access(candidate, os.X_OK) and _output(candidate, "--version"):
                return candidate
    return None


def build(folder: Path, python: str, constraints: str) -> None:
    subprocess.run([python, "-m", "venv", folder], check=True)
    (pins := folder / "constraints.txt").write_text(constraints)
    # The job imports a small part of these packages, so it compiles them as it goes.
    install = ["install", "--quiet", "--no-compile", "--constraint", pins]
    wanted = [*requirements(PROJECT), *TEST_TOOLS]
    subprocess.run([folder / "bin" / "python", "-m", "pip", *install, *wanted], check=True)
    # Installing scdask itself would write to the checkout, which other builds share.
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "scdask.pth").write_text(f"{ROOT}\n")


def main(end: str, folder: Path) -> None:
    if (folder / "pyvenv.cfg").exists():
        shutil.rmtree(folder)
    pinned = (ROOT / "constraints.txt").read_text()
    if end == "lowest":
        bounds = lowest_versions(PROJECT)
        print("Lowest versions:", ", ".join(map(" ".join, bounds.items())), flush=True)
        build(folder, sys.executable, lowest_constraints(bounds, pinned))
    elif python := newest_python():
        print("Newest Python:", _output(python, "--version").strip(), flush=True)
        build(folder, python, pinned)
    else:
        print(f"No Python on PATH is newer than {sys.version.split()[0]}, which `make test` uses.")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("lowest", "newest"):
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
