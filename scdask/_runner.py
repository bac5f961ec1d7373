"""What the rooms below the engine need to know about running tasks."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")


class Runner(Protocol):
    """Runs tasks in this process or on a Dask cluster; `scdask.engine.runners` has both."""

    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    def map(
        self, function: Callable[[Item], Output], items: Iterable[Item], *, label: str, total: int
    ) -> Iterator[tuple[int, Output]]:
        """Yield ``(position, function(item))`` in the order of completion, showing progress.

        Only a few items are in flight at once. A task may run twice after a worker is lost, so
        its writes must be idempotent.
        """

    def reaches(self, url: str) -> bool:
        """Whether every worker sees this existing file or folder."""
