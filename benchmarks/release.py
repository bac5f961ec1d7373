"""This checkout beside an earlier one, in turns on the same inputs: time and peak memory.

Both are used through their public interface alone. To unpack a commit:
``mkdir old && git archive COMMIT | tar -x -C old``.
"""

import os
import pickle
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
import pandas as pd

import scdask
from benchmarks.panels import count_panel
from benchmarks.processes import measure
from benchmarks.servers import HERE, Study, serving

PANELS = {
    "benchmark": (576, 414, 20),
    "paper": (151, 110, 20),
    "sparse": (576, 414, 0.5),
    "long": (576, 4014, 20),
    "wide": (5760, 414, 20),
}
STUDIES = {
    "benchmark": ["adh", "lasso", "pcr:components=5", "mdd", "did", "pcr", "sdid", "ascm", "ridge"],
    "paper": ["adh", "lasso", "pcr:components=5", "mdd", "bsts"],
    "sparse": ["adh", "lasso"],
    "long": ["adh", "mdd"],
    "wide": ["pcr:components=5"],
}
Usage = tuple[float, float]
"""Seconds and memory."""


def study_pairs(earlier: Path, panel: str, method: str, turns: int) -> list[list[Usage]]:
    """Call by call in turns, so that a machine whose speed drifts treats both alike."""
    with serving(earlier) as old, serving(HERE) as new:
        servers = [old, new]

        def call(study: Study) -> Usage:
            figures = study(panel=panel, method=method)
            return figures["wall"], figures["memory"]

        pairs = [[*map(call, servers)]]  # loads the kernels
        while len(pairs) <= turns or sum(old[0] for old, _ in pairs[1:]) < 2:
            pairs.append([*map(call, servers)])
    return pairs[1:]


def commands(earlier: Path) -> Iterator[tuple[str, list[str]]]:
    """Each job's name and Python's arguments. Its inputs are made in the current folder."""
    command = ["-m", "scdask"]
    prop99 = f"{HERE}/examples/prop99.csv --unit=state --time=year --outcome=cigsale".split()
    yield "Proposition 99", [*command, "placebo", *prop99, "--treated=California", "--start=1989"]
    count_panel(10_000).to_series().to_csv("sales.csv")
    dry = ["--treated=0", "--start=400", "--dry-run"]
    yield "reading 4 million values", [*command, "placebo", "sales.csv", *dry]

    sizes = {"stores": 576, "days": 476, "workers": 0}
    flags = [f"--{name}={value}" for name, value in sizes.items()]
    # In the earlier format, which both can read.
    run(earlier, [*command, "simulate", "--out=chain", "--products=100", "--format=zarr", *flags])
    effects = pd.read_csv("chain/effects.csv")
    effects.groupby("product").head(4).to_csv("four.csv", index=False)
    effects.groupby("product").head(1).head(20).to_csv("one.csv", index=False)
    sweep = [*command, "placebo", "chain/panel.zarr", "--out=out"]
    for workers in (1, 2):
        flags = ["--episodes=four.csv", "--method=adh", f"--workers={workers}"]
        yield f"`adh` sweep, {workers} of 2 cores", [*sweep, *flags]
    yield "`lasso` sweep", [*sweep, "--episodes=one.csv", "--workers=2"]
    yield "planning a sweep", [*sweep, "--episodes=chain/effects.csv", "--dry-run"]

    scdask.simulate("tills", products=30, **sizes)
    columns = [f"--{name}={name}" for name in ("store", "product", "time", "quantity", "price")]
    yield "ingest", [*command, "ingest", "tills/transactions", "--out=out", *columns]


def run(checkout: Path, arguments: list[str]) -> Usage:
    shutil.rmtree("out", ignore_errors=True)
    with patch.dict(os.environ, PYTHONPATH=str(checkout), DASK_NUM_WORKERS="2"):
        usage = measure(*arguments)
    return usage.wall, usage.memory


def report(name: str, pairs: list[list[Usage]]) -> None:
    usages = np.array(pairs)  # (turns, checkouts, 2)
    (old, new), ratios = np.median(usages[..., 0], axis=0), usages[:, 1] / usages[:, 0]
    time, memory = np.median(ratios, axis=0)
    click.echo(f"| {name} | {old:.3g} s | {new:.3g} s | {time:.2f} | {memory:.2f} |")


@click.command(help=__doc__)
@click.argument("earlier", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--turns", default=3, show_default=True, help="The median of their ratios counts.")
@click.option("--only", default="", help="Jobs whose name matches this pattern.")
def main(earlier: Path, turns: int, only: str) -> None:
    click.echo("| job | earlier | now | time ratio | memory ratio |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for panel, (units, periods, level) in PANELS.items():
            Path(panel).write_bytes(pickle.dumps(count_panel(units, periods, level=level)))
            for method in STUDIES[panel]:
                if re.search(only, name := f"`{method}`, {panel} panel"):
                    report(name, study_pairs(earlier, panel, method, turns))
        for name, arguments in commands(earlier):
            if re.search(only, name):
                report(
                    name, [[run(tree, arguments) for tree in (earlier, HERE)] for _ in range(turns)]
                )


if __name__ == "__main__":
    main()
