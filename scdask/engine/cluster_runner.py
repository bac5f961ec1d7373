"""Feed graphs to a Dask cluster through a window, and notice when the cluster is gone."""

import math
import queue
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker

from scdask._errors import RunError
from scdask._storage import Folder
from scdask.engine.cluster import no_workers, patience
from scdask.engine.graph import Graph
from scdask.engine.progress import Progress
from scdask.engine.runners import GraphRunner

_TASKS_PER_SLOT = 3  # enough to keep a worker busy while the client stores a result
_RETRIES = 2  # for passing faults of a store or a network; tasks are idempotent
_POLL_SECONDS = 1.0


class ClusterRunner(GraphRunner):
    def __init__(self, client: Client) -> None:
        self._client = client
        self._slots = max(1, sum(client.nthreads().values()))
        self._polled = self._last_had_workers = time.monotonic()

    @property
    def slots(self) -> int:
        return self._slots

    def reaches(self, url: str) -> bool:
        answers = self._client.run(Folder(url).exists, on_error="return")
        return all(answer is True for answer in answers.values())

    def memory_per_task(self) -> float:
        workers = self._client.scheduler_info()["workers"].values()
        limits = [worker["memory_limit"] / worker["nthreads"] for worker in workers]
        return min(filter(None, limits), default=math.inf)  # a limit of 0 means none

    def _stream(
        self, graphs: Iterator[tuple[int, Graph]], progress: Progress
    ) -> Iterator[tuple[int, Any]]:
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        tasks: dict[Any, Future] = {}
        outputs: dict[Any, int] = {}
        try:
            while True:
                while len(tasks) < _TASKS_PER_SLOT * self._slots or len(outputs) < 2:
                    if not (following := list(islice(graphs, 1))):
                        break
                    position, graph = following[0]
                    outputs[graph.output] = position
                    for future in self._submit(graph):
                        tasks[future.key] = future
                        future.add_done_callback(finished.put)
                if not outputs:
                    return
                self._poll()
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    progress.advance(0)
                    continue
                progress.advance()
                if future.key in outputs:
                    yield outputs.pop(future.key), self._result(future)
                tasks.pop(future.key).release()
        finally:
            for future in tasks.values():
                future.release()

    def _submit(self, graph: Graph) -> list[Future]:
        with warnings.catch_warnings():
            # Data that only the client has must travel. Batches are sized to stay under Dask's
            # limit, so this concerns one large product, which cannot be sent in any other way
            # that survives the loss of a worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                futures = self._client.get(
                    graph.tasks, list(graph.tasks), sync=False, retries=_RETRIES
                )
            except Exception:
                self._require_scheduler()
                raise
        return list(futures)

    def _result(self, future: Future) -> Any:
        while True:
            try:
                return future.result(timeout=5 * _POLL_SECONDS)
            except TimeoutError:  # its worker was lost since, and it is being computed again
                if future.status == "error":
                    raise
                self._poll()
            except CancelledError:
                raise self._lost() from None
            except KilledWorker as error:
                raise RunError(
                    f"Workers died {error.allowed_failures + 1} times on one task, most likely "
                    "for lack of memory. Give them more, or see what --dry-run expects."
                ) from None
            except Exception:
                self._require_scheduler()
                raise

    def _poll(self) -> None:
        """Follow workers as they join and leave, and give up on a cluster that stays empty."""
        now = time.monotonic()
        if now - self._polled < _POLL_SECONDS:
            return
        self._polled = now
        self._require_scheduler()
        try:
            threads = sum(self._client.nthreads(callback_timeout=patience()).values())
        except (OSError, CancelledError, AttributeError, RuntimeError):
            raise self._lost() from None
        if threads:
            self._slots, self._last_had_workers = threads, now
        elif now - self._last_had_workers > patience():
            raise no_workers(self._client)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost() from None

    @staticmethod
    def _lost() -> RunError:
        return RunError("The connection to the scheduler was lost. Check that it still runs.")
