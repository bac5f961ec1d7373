"""Decide where work runs: on threads, on a new local cluster or on the caller's."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import dask.config
from dask.system import cpu_count

from scdask._errors import InputError
from scdask._options import Workers
from scdask.execution.runner import Runner
from scdask.execution.threads import ThreadRunner

if TYPE_CHECKING:
    from distributed import Client


# Below this much work, starting worker processes costs more than it saves over threads.
_CLUSTER_WORTH_SECONDS = 20.0


def check_placement(client: "Client | None", scheduler: str | None, workers: Workers) -> None:
    """Refuse a request that names two places to run in."""
    if workers not in (None, "auto") and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"--workers must be 0 or more, not {workers!r}.")
    if (client is not None) + (scheduler is not None) + isinstance(workers, int) > 1:
        raise InputError("Give only one of --scheduler, --workers and client=: each names a place.")
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError("client= takes a distributed.Client. For an address, use scheduler=.")


@contextmanager
def open_runner(
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: Workers = None,
    *,
    seconds: float = 0.0,
) -> Iterator[Runner]:
    """The runner for about `seconds` of work.

    With no place named, that is an active client, then a scheduler in Dask's configuration, then
    this process. Only ``workers="auto"`` lets large work start processes unasked.
    """
    check_placement(client, scheduler, workers)
    if client is None and scheduler is None and not isinstance(workers, int):
        client = _active_client()
        if client is None:
            scheduler = dask.config.get("scheduler-address", None)
    cores = _cores()
    if workers == "auto":
        workers = cores if cores > 1 and seconds >= _CLUSTER_WORTH_SECONDS else 0
    if client is None and not scheduler and not workers:
        yield ThreadRunner(cores)
        return

    from scdask.execution.cluster.connect import open_client
    from scdask.execution.cluster.runner import ClusterRunner

    with open_client(client, scheduler, int(workers or 0)) as connected:
        yield ClusterRunner(connected)


@contextmanager
def runner_on_demand(*, seconds: float, **placement: Any) -> Iterator[Callable[[], Runner]]:
    """One runner for all passes of a run, which is opened only if there is work for it."""
    with ExitStack() as stack:
        yield cache(lambda: stack.enter_context(open_runner(**placement, seconds=seconds)))


def _active_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    try:
        client: Client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return client


def _cores() -> int:
    """The cores that this process may use, by its affinity, its cgroup and Dask's settings."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    configured = dask.config.get("num_workers", None)
    return int(configured or cpu_count())
