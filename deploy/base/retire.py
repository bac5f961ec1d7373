"""The workers' preStop hook. SIGTERM alone loses held results and counts against running tasks."""

import os

from distributed import Client

with Client(timeout=10) as client:
    client.retire_workers(names=[os.environ["DASK_WORKER_NAME"]])
