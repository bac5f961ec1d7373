"""Each method's study of a group beside that of one unit, on the benchmark panel.

Run ``python -m benchmarks.groups``. Times are CPU seconds of the whole call, on one core.
"""

import argparse
import logging
import time

import xarray as xr
from threadpoolctl import threadpool_limits

import scdask
from benchmarks.panels import count_panel

SHARING = ["lasso", "enet", "adh", "did", "mdd", "sdid", "recent", "ridge", "ascm", "blend"]
SIZES = [1, 2, 5, 20]
START = 400


def seconds(panel: xr.DataArray, spec: str, size: int) -> float:
    treated, began = [str(unit) for unit in range(size)], time.process_time()
    scdask.placebo(panel, treated=treated, start=START, method=spec, together=size > 1, workers=0)
    return time.process_time() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", default=SHARING)
    logging.getLogger("scdask").setLevel(logging.ERROR)
    panel = count_panel()
    print(f"{'units treated':<14}" + "".join(f"{size:>8}" for size in SIZES))
    with threadpool_limits(1):
        for spec in parser.parse_args().specs:
            seconds(panel[:300, START - 60 :], spec, 1)  # compiles
            print(f"{spec:<14}" + "".join(f"{seconds(panel, spec, size):>8.2f}" for size in SIZES))
