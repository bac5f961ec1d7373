"""Time bsts beside bsts-causalimpact on the benchmark panel, on one core.

    python -m benchmarks.bsts

Both keep 1,000 draws. A fit's time is that of the whole `scdask.placebo` call over its number of
fits, warm-up included; the peer is given no warm-up. Effective samples are those of the mean
forecast over the treated window, without its noise.
"""

import logging
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import scdask
from benchmarks.bsts_accuracy import fit_first
from benchmarks.methods import duration, echo_row, use_one_core
from benchmarks.panels import count_panel
from scdask._arrays import Floats
from scdask.inference.convergence import effective_size

DRAWS = 1000
N_FITTED = 400


def time_study(n_placebos: int) -> tuple[float, int]:
    """Seconds a fit and peak bytes. It runs in a new process, so that the peak is its own."""
    logging.getLogger("scdask").setLevel(logging.ERROR)
    panel, study = count_panel(), {"treated": "0", "start": N_FITTED, "method": "bsts"}
    scdask.placebo(panel[:3], **study)  # loads the kernels
    began = time.perf_counter()
    result = scdask.placebo(panel, max_placebos=n_placebos, **study)
    seconds = (time.perf_counter() - began) / (len(result.placebos) + 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def own_effective_size(series: Floats) -> float:
    return effective_size(fit_first("bsts", series, N_FITTED).posteriors[0].traces["forecast"])


def time_peer(series: Floats) -> tuple[float, float]:
    """The seconds and the effective samples of one fit of the first row."""
    from causal_impact import CausalImpact

    frame = pd.DataFrame(series.T).add_prefix("unit")
    periods = [0, N_FITTED - 1], [N_FITTED, len(frame) - 1]
    options = {"niter": DRAWS, "nwarmup": 0, "prior_type": "spike_slab"}
    began = time.perf_counter()
    fit = CausalImpact(frame, *periods, model_args=options)
    seconds = time.perf_counter() - began
    # Its paths carry fresh noise, which would hide any autocorrelation: rebuild the forecast.
    regression = np.array(fit._samples.beta) @ fit._prepared.X_post.mean(axis=0)
    return seconds, effective_size(regression + np.array(fit._samples.states)[:, N_FITTED - 1])


@click.command(help=__doc__)
@click.option("--placebos", default=575, show_default=True, help="In the largest study.")
@click.option("--units", default=5, show_default=True, help="To fit with the peer.")
def main(placebos: int, units: int) -> None:
    use_one_core()
    sizes = sorted({max(placebos // share, 1) for share in (16, 4, 1)})
    echo_row(["placebos", "time a fit", "peak memory"])
    echo_row(["---"] * 3)
    time_study(1)  # compiles, which must not count towards any peak
    for size in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
            seconds, peak = process.submit(time_study, size).result()
        echo_row([str(size), duration(seconds), f"{peak / 1e6:.0f} MB"])

    cases = [np.roll(count_panel().to_numpy(), -unit, axis=0) for unit in range(units)]
    with threadpool_limits(1):
        contenders = {"scdask": (seconds, np.median([own_effective_size(case) for case in cases]))}
        try:
            contenders["bsts-causalimpact"] = np.median([time_peer(case) for case in cases], axis=0)
        except ImportError as error:
            click.echo(f"Skipped bsts-causalimpact: {error}", err=True)
    click.echo()
    echo_row(["sampler", "time a fit", "against scdask", "effective samples", "a second"])
    echo_row(["---"] * 5)
    for name, (spent, size) in contenders.items():
        cells = [duration(spent), f"{spent / seconds:.0f}", f"{size:.0f}", f"{size / spent:,.0f}"]
        echo_row([name, *cells])


if __name__ == "__main__":
    main()
