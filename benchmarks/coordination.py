"""CPU time that the client and the scheduler spend on each task of a chain's sweep.

    python -m benchmarks.coordination [--method lasso] [--tasks 300] [--out FOLDER_OR_URL]

A few discounts in the paper's chain are studied once. Tasks then carry a product's description out
and bring the first stored part back, as in a sweep but with no fitting, and the client stores it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
from distributed import Client

import scdask
from scdask._storage import Folder, absolute
from scdask.execution.placement import open_runner
from scdask.panel.store.reader import open_stored


def read_part(files, portion):
    return {file.parent.name: file.read_bytes() for file in files}


def first_part(folder, method):
    """Its files, and the portion of the panel that its task carried."""
    scdask.simulate(folder, stores=576, days=476, products=1, format="zarr", workers=0)
    panel = folder / "panel.zarr"
    episodes = scdask.find_episodes(panel, workers=0).head(4)
    scdask.placebo(panel, episodes=episodes, method=method, out=folder / "run", workers=0)
    stored = open_stored(str(panel))
    return list(folder.glob("run/*/part-000000000-*")), stored.take(stored.products)


@contextmanager
def separate_cluster(folder):
    """A client whose scheduler and worker are processes of their own, on loopback."""
    file = f"{folder}/scheduler.json"
    shared = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL)
        for role in (["scheduler", "--port=0"], ["worker", "--nthreads=2", "--no-nanny"])
    ]
    try:
        with Client(scheduler_file=file, set_as_default=False) as client:
            yield client
    finally:
        for process in processes:
            process.kill()


def measure(client, files, portion, out, n_tasks):
    """Seconds a task, of the client and of the scheduler."""
    scheduler = psutil.Process(client.run_on_scheduler(os.getpid))
    with open_runner(client) as runner:
        before = time.process_time(), sum(scheduler.cpu_times()[:2])
        task, portions = partial(read_part, files), [portion] * n_tasks
        for number, part in runner.map(task, portions, label="Replaying", total=n_tasks):
            for table, content in part.items():
                out.write(f"{table}/part-{number % 10}.parquet", content)
        after = time.process_time(), sum(scheduler.cpu_times()[:2])
    return [(end - start) / n_tasks for start, end in zip(before, after, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="lasso")
    parser.add_argument("--tasks", type=int, default=300)
    parser.add_argument("--out", action="append", default=[], help="also store there; repeats")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, separate_cluster(scratch) as client:
        files, portion = first_part(Path(scratch), options.method)
        print(f"a part is {sum(file.stat().st_size for file in files) / 1e6:.2f} MB")
        for url in (f"{scratch}/copies", *options.out):
            replay = partial(measure, client, files, portion, Folder(absolute(url)))
            replay(10)  # imports and connections
            on_client, on_scheduler = replay(options.tasks)
            print(f"{url}: client {1e3 * on_client:.1f} ms, scheduler {1e3 * on_scheduler:.1f} ms")


if __name__ == "__main__":
    main()
