"""Run a stream of Dask graphs, a bounded number at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from scdask._errors import InputError, RunError
from scdask._storage import is_remote, redacted
from scdask.execution.graph import Graph, single
from scdask.execution.progress import Progress

Item = TypeVar("Item")
Output = TypeVar("Output")


class Runner(ABC):
    """Threads or a cluster. A task may run twice after a worker is lost, so it is idempotent."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks run at once."""

    @abstractmethod
    def reaches(self, url: str) -> bool:
        """Whether every worker sees this existing file or folder."""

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
        """Yield ``(position, function(item))`` in the order of completion."""
        graphs = (single(label, function, item) for item in items)
        return self.compute(graphs, label=label, total=total)

    def require_reach(self, url: str, within: str | None = None) -> None:
        """Refuse a place that the workers do not see. The message names what it is `within`."""
        if not self.reaches(url):
            # A store that this client reaches and a worker does not may be back tomorrow.
            raise (RunError if is_remote(url) else InputError)(
                f"The workers cannot see {redacted(within or url)}. Use storage that they share "
                "with this machine, such as an s3:// URL, and give them its credentials."
            )
