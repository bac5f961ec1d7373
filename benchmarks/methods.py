"""Time whole placebo studies beside other libraries, on one core.

    python -m benchmarks.methods
    python -m benchmarks.methods --panel all
    python -m benchmarks.methods --panel rossmann --method adh --method lasso

A peer fits a random sample of the placebos, and its time is scaled up to all of them. The exit
status is 1 if a peer that solves the same problem exactly gives another answer.
"""

import logging
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import scdask
from benchmarks import peers, peers_lasso
from benchmarks.panels import count_panel

AGREEMENT = 1e-4
"""The largest difference in a placebo's effect, in standard deviations of its series."""


@dataclass(frozen=True)
class Peer:
    name: str
    predict: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    exact: bool = False
    """Whether it must give scdask's answers, where those are unique."""
    slow: bool = False
    """Whether one fit takes too long for all but the small panels."""


PEERS = {
    "adh": [
        Peer("scipy nnls", peers.nnls, exact=True),
        Peer("panelkit", peers.panelkit, slow=True),
        Peer("pysyncon", peers.pysyncon, slow=True),
    ],
    "lasso": [
        Peer("glmnet-rs", peers_lasso.glmnet),
        Peer("LassoLarsCV", peers_lasso.lasso_lars_cv, slow=True),
    ],
    "pcr:components=5": [
        Peer("PCA + OLS", peers.pca_ols),
        Peer("PCA (ARPACK) + OLS", peers.exact_pca_ols, exact=True),
    ],
    "mdd": [Peer("NearestNeighbors", peers.nearest_neighbours, exact=True)],
}
WITHOUT_PEERS = ["recent", "pcr", "did", "sdid", "ascm"]


def rossmann_panel() -> xr.DataArray:
    """The last 414 days on which nearly all stores opened, and the stores that opened on all."""
    path = Path(os.environ.get("SCDASK_DATA", ""), "rossmann_daily.csv.gz")
    if not path.is_file():
        raise FileNotFoundError(f"set SCDASK_DATA to the folder that holds {path.name}")
    sales = pd.read_csv(path).pivot(index="Store", columns="Date", values="Sales")
    sales = sales.loc[:, sales.notna().mean() > 0.95].iloc[:, -414:].dropna()
    coords = {"store": np.arange(len(sales)).astype(str), "day": np.arange(sales.shape[1])}
    return xr.DataArray(sales.to_numpy(float), coords, ("store", "day"), name="quantity")


# How to make each panel, and how many of its periods are fitted.
PANELS: dict[str, tuple[Callable[[], xr.DataArray], int]] = {
    "benchmark": (count_panel, 400),
    "paper": (lambda: count_panel(151, 110), 100),
    "rossmann": (rossmann_panel, 400),
    "sparse": (lambda: count_panel(level=0.5), 400),
    "wide": (lambda: count_panel(5760), 400),
    "long": (lambda: count_panel(576, 4014), 4000),
}
SMALL_PANELS = {"benchmark", "paper"}


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int
    effects: pd.Series
    """Each placebo's effect, by its id."""


def time_scdask(panel: xr.DataArray, start: int, spec: str, budget: float) -> Timing:
    """The median time of the whole call. It runs in a new process, so that the peak is its own."""
    logging.getLogger("scdask").setLevel(logging.ERROR)
    times: list[float] = []
    scdask.placebo(panel[:300, start - 60 :], treated="0", start=start, method=spec)  # compiles
    while sum(times) < budget and len(times) < 25:
        began = time.perf_counter()
        result = scdask.placebo(panel, treated="0", start=start, method=spec)
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return Timing(float(np.median(times)), peak, result.placebos.set_index("placebo")["effect"])


def time_peer(
    peer: Peer, history: np.ndarray, future: np.ndarray, budget: float
) -> tuple[float, dict[int, float]]:
    """The seconds that all placebos would take, and the effects of those that were fitted."""
    peer.predict(history[:30, :60], future[:30], 0)  # imports
    effects, spent = {}, 0.0
    with threadpool_limits(1):
        for target in np.random.default_rng(0).permutation(len(history)).tolist():
            began = time.perf_counter()
            predicted = peer.predict(history, future, target)
            spent += time.perf_counter() - began
            effects[target] = float(np.mean(future[target] - predicted))
            if spent > budget:
                break
    return spent * len(history) / len(effects), effects


def tied_match(history: np.ndarray, target: int) -> bool:
    """Whether the fifth neighbour ties with the sixth: scdask shares, scikit-learn picks one."""
    distances = np.sort(((history - history[target]) ** 2).sum(axis=1))
    return bool(distances[5] == distances[6])


def compare(
    name: str, spec: str, panel: xr.DataArray, ours: Timing, budget: float
) -> Iterator[tuple[list[str], bool]]:
    """For each peer, its cells of the table and whether it disagrees where it should not."""
    history, future = map(np.ascontiguousarray, np.hsplit(panel.values[1:], [PANELS[name][1]]))
    for peer in PEERS[spec]:
        if peer.slow and name not in SMALL_PANELS:
            continue
        try:
            seconds, effects = time_peer(peer, history, future, budget)
        except ImportError as error:
            click.echo(f"Skipped {peer.name}: {error}", err=True)
            continue
        differences = [
            abs(effect - ours.effects[str(target + 1)]) / history[target].std()
            for target, effect in effects.items()
            if not (spec == "mdd" and tied_match(history, target))
        ]
        worst = np.max(differences, initial=0)
        wrong = peer.exact and not worst <= AGREEMENT
        verdict = "DISAGREES" if wrong else "agrees" if peer.exact else "not checked"
        cells = [peer.name, duration(seconds), str(len(effects)), f"{seconds / ours.seconds:,.0f}"]
        yield [*cells, f"{worst:.0e}, {verdict}"], wrong


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    return f"{seconds:.1f} s" if seconds < 100 else f"{seconds:,.0f} s"


def use_one_core() -> None:
    """Child processes inherit the core and the thread limits."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ.pop("DASK_SCHEDULER_ADDRESS", None)


def echo_row(cells: list[str]) -> None:
    click.echo(f"| {' | '.join(cells)} |")


@click.command(help=__doc__)
@click.option("--panel", "names", multiple=True, type=click.Choice([*PANELS, "all"]))
@click.option("--method", "specs", multiple=True, help="A spec. Repeats.")
@click.option("--seconds", default=2.0, show_default=True, help="Time to spend on each contender.")
def main(names: tuple[str, ...], specs: tuple[str, ...], seconds: float) -> None:
    use_one_core()
    context = multiprocessing.get_context("forkserver")
    header = ["panel", "method", "scdask", "peak memory", "peer", "its time", "placebos timed"]
    echo_row([*header, "speed-up", "largest difference (sd)"])
    echo_row(["---"] * (len(header) + 2))
    failed = False
    for name in PANELS if "all" in names else names or ["benchmark"]:
        make, start = PANELS[name]
        try:
            panel = make()
        except FileNotFoundError as error:
            click.echo(f"Skipped {name}: {error}", err=True)
            continue
        label = f"{name}, {len(panel):,} x ({start:,} + {panel.shape[1] - start})"
        for spec in specs or [*PEERS, *(WITHOUT_PEERS if name in SMALL_PANELS else [])]:
            with ProcessPoolExecutor(1, context) as process:
                ours = process.submit(time_scdask, panel, start, spec, seconds).result()
            own = [label, f"`{spec}`", duration(ours.seconds), f"{ours.peak_bytes / 1e6:.0f} MB"]
            rivals = list(compare(name, spec, panel, ours, seconds)) if spec in PEERS else []
            for cells, wrong in rivals or [([""] * 5, False)]:
                echo_row(own + cells)
                failed |= wrong
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
