"""This checkout beside an earlier one, in turns on the same inputs: time and peak memory.

Both are used through their public interface alone. To unpack a commit:
``mkdir old && git archive COMMIT | tar -x -C old``.
"""

import os
import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import click

import scdask
from benchmarks.panels import count_panel
from benchmarks.processes import measure

HERE = Path(__file__).parent.parent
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
# The fastest of the calls in two seconds, after one that loads the kernels.
CALL = """
import pickle, sys, time, scdask
panel, times = pickle.load(open(sys.argv[1], "rb")), []
while len(times) < 2 or sum(times[1:]) < 2:
    began = time.perf_counter()
    scdask.placebo(panel, treated="0", start=panel.sizes["day"] - 14, method=sys.argv[2])
    times.append(time.perf_counter() - began)
open("seconds", "w").write(str(min(times[1:])))
"""


def jobs() -> Iterator[tuple[str, list[str]]]:
    """Each job's name and Python's arguments. Its inputs are made in the current folder."""
    for name, (units, periods, level) in PANELS.items():
        Path(name).write_bytes(pickle.dumps(count_panel(units, periods, level=level)))
        for method in STUDIES[name]:
            yield f"`{method}`, {name} panel", ["-c", CALL, name, method]

    command = ["-m", "scdask"]
    prop99 = f"{HERE}/examples/prop99.csv --unit=state --time=year --outcome=cigsale".split()
    yield "Proposition 99", [*command, "placebo", *prop99, "--treated=California", "--start=1989"]
    count_panel(10_000).to_series().to_csv("sales.csv")
    dry = ["--treated=0", "--start=400", "--dry-run"]
    yield "reading 4 million values", [*command, "placebo", "sales.csv", *dry]

    sizes = {"stores": 576, "days": 476, "workers": 0}
    effects = scdask.simulate("chain", products=100, format="zarr", **sizes)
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


def run(checkout: Path, arguments: list[str]) -> tuple[float, float]:
    """Seconds and bytes."""
    shutil.rmtree("out", ignore_errors=True)
    (own := Path("seconds")).unlink(missing_ok=True)
    cores = "1" if CALL in arguments else "2"
    with patch.dict(os.environ, PYTHONPATH=str(checkout), DASK_NUM_WORKERS=cores):
        usage = measure(*arguments)
    return float(own.read_text()) if own.exists() else usage.wall, usage.memory


@click.command(help=__doc__)
@click.argument("earlier", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--turns", default=2, show_default=True, help="The best one counts.")
@click.option("--only", default="", help="Jobs whose name holds this text.")
def main(earlier: Path, turns: int, only: str) -> None:
    click.echo("| job | earlier | now | time ratio | memory ratio |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, arguments in jobs():
            if only not in name:
                continue
            found = [[run(tree, arguments) for tree in (earlier, HERE)] for _ in range(turns)]
            (old, old_peak), (new, new_peak) = (
                map(min, zip(*own, strict=True)) for own in zip(*found, strict=True)
            )
            ratios = f"{new / old:.2f} | {new_peak / old_peak:.2f}"
            click.echo(f"| {name} | {old:.3g} s | {new:.3g} s | {ratios} |")


if __name__ == "__main__":
    main()
