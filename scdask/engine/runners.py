"""Run a stream of Dask graphs, a bounded number at a time, in this process or on a cluster."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import dask.config
import dask.local
import dask.threaded
from dask.callbacks import Callback
from dask.system import cpu_count
from threadpoolctl import ThreadpoolController

from scdask._errors import InputError
from scdask._runner import Item, Output
from scdask.engine.graph import Graph, single
from scdask.engine.progress import Progress
from scdask.panel.limits import available_memory

if TYPE_CHECKING:
    from distributed import Client

Workers = int | Literal["auto"] | None

# Below this much work, starting worker processes costs more than it saves over threads.
_CLUSTER_WORTH_SECONDS = 20.0


class GraphRunner(ABC):
    """A `scdask._runner.Runner` that also takes whole graphs."""

    @property
    @abstractmethod
    def slots(self) -> int: ...

    @abstractmethod
    def reaches(self, url: str) -> bool: ...

    @abstractmethod
    def memory_per_task(self) -> float:
        """The bytes that one task may take while the others run."""

    @abstractmethod
    def _stream(
        self, graphs: Iterator[tuple[int, Graph]], progress: Progress
    ) -> Iterator[tuple[int, Any]]: ...

    def compute(
        self, graphs: Iterable[Graph], *, label: str, total: int
    ) -> Iterator[tuple[int, Any]]:
        """Yield ``(position, output)`` as graphs finish. `total` counts all their tasks."""
        with Progress(label, total) as progress:
            yield from self._stream(enumerate(graphs), progress)

    def map(
        self, function: Callable[[Item], Output], items: Iterable[Item], *, label: str, total: int
    ) -> Iterator[tuple[int, Output]]:
        graphs = (single(label, function, item) for item in items)
        return self.compute(graphs, label=label, total=total)


class ProcessRunner(GraphRunner):
    """Dask's threaded scheduler. Kernels release the GIL, so threads use every core."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    @property
    def slots(self) -> int:
        return self._threads

    def reaches(self, url: str) -> bool:
        return True

    def memory_per_task(self) -> float:
        return available_memory() / self._threads

    def compute(
        self, graphs: Iterable[Graph], *, label: str, total: int
    ) -> Iterator[tuple[int, Any]]:
        # One BLAS thread, as on a worker: tasks already fill the cores, and the sums then run
        # in the same order everywhere.
        blas = _blas_controller("scipy.linalg" in sys.modules)
        with Progress(label, total) as progress, blas.limit(limits=1):
            run = self._stream if total > 1 and self._threads > 1 else self._one_by_one
            yield from run(enumerate(graphs), progress)

    def _one_by_one(
        self, graphs: Iterator[tuple[int, Graph]], progress: Progress
    ) -> Iterator[tuple[int, Any]]:
        counter = Callback(posttask=lambda *_: progress.advance())._callback
        for position, graph in graphs:
            yield position, dask.local.get_sync(graph.tasks, graph.output, callbacks=[counter])

    def _stream(
        self, graphs: Iterator[tuple[int, Graph]], progress: Progress
    ) -> Iterator[tuple[int, Any]]:
        finished: list[object] = []  # appended to by the drivers, drained by this thread
        counter = Callback(posttask=lambda key, *_: finished.append(key))._callback
        workers, drivers = ThreadPoolExecutor(self._threads), ThreadPoolExecutor(self._threads)

        def drive(graph: Graph) -> Any:
            return dask.threaded.get(graph.tasks, graph.output, pool=workers, callbacks=[counter])

        pending: dict[Future[Any], int] = {}
        try:
            while True:
                for position, graph in islice(graphs, 2 * self._threads - len(pending)):
                    pending[drivers.submit(drive, graph)] = position
                if not pending:
                    return
                done, _ = wait(pending, timeout=0.5, return_when=FIRST_COMPLETED)
                progress.advance(len([finished.pop() for _ in range(len(finished))]))
                for future in done:
                    yield pending.pop(future), future.result()
        finally:
            # In this order a driver's next submission fails, so that it ends and does not hang.
            drivers.shutdown(wait=False, cancel_futures=True)
            workers.shutdown()


@cache
def _blas_controller(scipy_is_loaded: bool) -> ThreadpoolController:
    """The search for libraries takes milliseconds. SciPy brings a second BLAS when it loads."""
    return ThreadpoolController()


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
) -> Iterator[GraphRunner]:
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
        yield ProcessRunner(cores)
        return

    from scdask.engine.cluster import open_client
    from scdask.engine.cluster_runner import ClusterRunner

    with open_client(client, scheduler, int(workers or 0)) as connected:
        yield ClusterRunner(connected)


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
