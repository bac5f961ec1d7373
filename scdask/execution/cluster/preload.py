"""Preloaded by each worker of a local cluster."""

import signal


def dask_setup(worker: object) -> None:
    # Ctrl-C reaches every process of the terminal. The client answers it, and closes the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
