"""Whole placebo studies of the benchmark panel, beside an earlier release, on one core.

    python -m benchmarks.kernels EARLIER
    python -m benchmarks.kernels EARLIER --method ridge --method ascm

EARLIER is the folder of that release: ``mkdir old && git archive COMMIT | tar -x -C old``. The two
take turns, after a call that compiles their kernels. Times are CPU seconds of `scdask.placebo`.
Differences are those of the placebos' effects, in standard deviations of each one's history.
"""

import pickle
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.methods import duration, echo_row, use_one_core
from benchmarks.panels import count_panel
from benchmarks.servers import HERE, Study, serving

METHODS = [
    "lasso",
    "bsts",
    "pcr",
    "sdid",
    "ridge",
    "ascm",
    "constrained:l1=1.5,sum=1",
    "did",
    "adh",
]
PANEL, N_FITTED = count_panel(), 400
N_PLACEBOS = len(PANEL) - 1
SPREADS = PANEL[:, :N_FITTED].std("day").to_series()

# Two sizes of sample, for methods that may take minutes. The time of a whole study is on the line
# through theirs, so that what all placebos share is counted once.
SAMPLES = {"bsts": (4, 60), "nbsts": (1, 8), "constrained": (1, 7)}
AFFORDABLE_SECONDS = 20
LEAST_SECONDS = 3  # for each method, so that the quick ones get many turns


def whole_seconds(study: Study, sizes: tuple[int, int] | None) -> tuple[float, pd.Series]:
    """The CPU time of a study with every placebo, and the effects that were computed."""
    if sizes is None:
        whole = study()
        return whole["cpu"], pd.Series(whole["effects"])
    few, more = (study(max_placebos=size) for size in sizes)
    each = (more["cpu"] - few["cpu"]) / (sizes[1] - sizes[0])
    return more["cpu"] + each * (N_PLACEBOS - sizes[1]), pd.Series(more["effects"])


def prepared(study: Study, spec: str) -> tuple[int, int] | None:
    """Load the kernels, and return the sizes of sample that this checkout needs, if any."""
    sizes = SAMPLES.get(spec.partition(":")[0])
    if sizes is not None:
        study(max_placebos=1)
        if whole_seconds(study, sizes)[0] > AFFORDABLE_SECONDS:
            return sizes
    study()
    return None


def in_spreads(effects: pd.Series, others: pd.Series) -> pd.Series:
    return ((effects - others) / SPREADS).dropna().abs()


def in_monte_carlo_errors(earlier: Study, effects: pd.Series, differences: pd.Series) -> str:
    """The error is the earlier release's, from a second run with other random streams."""
    again = pd.Series(earlier(panel="renamed", max_placebos=len(effects))["effects"])
    chance = in_spreads(effects, again.rename(lambda name: name.removeprefix("x")))
    error = np.sqrt((chance**2).mean() / 2)
    largest, usual = differences.max() / error, chance.max() / error
    return f"{largest:.1f} Monte Carlo errors ({usual:.1f} between two earlier runs)"


def compare(spec: str, checkouts: list[Study], turns: int) -> tuple[float, pd.Series]:
    """Print the method's row, and return this checkout's seconds and effects."""
    studies = [partial(study, panel="panel", method=spec) for study in checkouts]
    samples = [prepared(study, spec) for study in studies]
    pairs: list[tuple[float, float]] = []
    while len(pairs) < turns or np.sum(pairs) < LEAST_SECONDS:
        (old, old_effects), (new, effects) = map(whole_seconds, studies, samples)
        pairs.append((old, new))
    seconds = np.median(pairs, axis=0)
    times = [
        duration(spent) + (f", scaled from {sizes[0]} and {sizes[1]} placebos" if sizes else "")
        for spent, sizes in zip(seconds, samples, strict=True)
    ]
    differences = in_spreads(effects, old_effects)
    if "bsts" in spec:
        largest = in_monte_carlo_errors(studies[0], old_effects, differences)
    else:
        largest = f"{differences.max():.0e}"
    ratio = np.median([old / new for old, new in pairs])
    echo_row([f"`{spec}`", *times, f"{ratio:,.1f}", f"{largest} in {len(differences)} placebos"])
    return seconds[1], effects


def beside_panelkit(seconds: float, effects: pd.Series) -> None:
    """It fits a random sample of the placebos, one at a time, and its time is scaled up."""
    donors, theirs, began = PANEL.to_numpy()[1:], {}, time.process_time()
    with threadpool_limits(1):
        for target in np.random.default_rng(0).permutation(N_PLACEBOS).tolist():
            theirs[str(target + 1)] = peers.panelkit_sdid_effect(donors, N_FITTED, target)
            if (spent := time.process_time() - began) > LEAST_SECONDS:
                break
    whole, largest = spent * N_PLACEBOS / len(theirs), in_spreads(effects, pd.Series(theirs)).max()
    click.echo(
        f"\npanelkit's `sdid` takes {duration(whole)}, scaled from {len(theirs)} placebos: "
        f"{whole / seconds:,.0f} times as long. The largest difference is {largest:.0e}."
    )


@click.command(help=__doc__)
@click.argument("earlier", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--method", "specs", multiple=True, default=METHODS, help="A spec. Repeats.")
@click.option("--turns", default=3, show_default=True, help="The median of their ratios counts.")
def main(earlier: Path, specs: tuple[str, ...], turns: int) -> None:
    use_one_core()
    echo_row(["method", "earlier", "now", "speed-up", "largest difference"])
    echo_row(["---", "--:", "--:", "--:", "---"])
    # A sampler's streams follow the units' names, and the sample of placebos their values.
    renamed = PANEL.assign_coords(store=[f"x{name}" for name in SPREADS.index])
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("panel").write_bytes(pickle.dumps(PANEL))
        Path("renamed").write_bytes(pickle.dumps(renamed))
        with serving(earlier) as old, serving(HERE) as new:
            found = {spec: compare(spec, [old, new], turns) for spec in specs}
    if "sdid" in found:
        try:
            beside_panelkit(*found["sdid"])
        except ImportError as error:
            click.echo(f"Skipped panelkit: {error}", err=True)


if __name__ == "__main__":
    main()
