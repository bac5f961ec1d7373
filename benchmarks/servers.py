"""Python processes that each import scdask from one checkout, and answer requests in turns."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent.parent

# Answers each line of options with the figures of one study of a pickled panel.
_PROGRAM = """
import json, logging, pickle, resource, sys, time, scdask
logging.getLogger("scdask").setLevel(logging.ERROR)
for line in sys.stdin:
    options = json.loads(line)
    panel = pickle.load(open(options.pop("panel"), "rb"))
    treated, start = panel["store"].values[0], panel.sizes["day"] - 14
    wall, cpu = time.perf_counter(), time.process_time()
    result = scdask.placebo(panel, treated=str(treated), start=start, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    effects = dict(zip(result.placebos["placebo"], result.placebos["effect"]))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(dict(wall=wall, cpu=cpu, memory=memory, effects=effects)), flush=True)
"""

Study = Callable[..., dict[str, Any]]
"""Takes the path of a ``panel`` and options of `scdask.placebo`. Returns the ``wall`` and ``cpu``
seconds of the call, the peak ``memory`` so far, and the placebos' ``effects`` by id."""


@contextmanager
def serving(checkout: Path) -> Iterator[Study]:
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        env=os.environ | {"PYTHONPATH": str(checkout), "DASK_NUM_WORKERS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def study(**options: Any) -> dict[str, Any]:
            print(json.dumps(options), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield study
