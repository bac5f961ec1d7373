"""Compute a user's own Dask objects where a runner works.

Their graph goes to Dask whole, since its tasks may share inputs, shuffle or have been persisted.
"""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from scdask.execution.progress import Progress
from scdask.execution.runner import Runner
from scdask.execution.threads import ThreadRunner

if TYPE_CHECKING:
    from distributed import Client

    from scdask.execution.cluster.runner import ClusterRunner


def holder(collection: Any) -> "Client | None":
    """The client on whose cluster a collection was persisted, if it was."""
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(collection) if distributed else ()
    return next((future.client for future in futures), None)


def computed(runner: Runner, delayed: Sequence[Any], *, label: str) -> Iterator[Any]:
    """The values of some delayed calls, in order."""
    with Progress(label, len(delayed)) as progress:
        if isinstance(runner, ThreadRunner):
            values = _on_threads(runner, delayed)
        else:
            values = cast("ClusterRunner", runner).computed(delayed)
        for value in values:
            progress.advance()
            yield value


def _on_threads(runner: Runner, delayed: Sequence[Any]) -> Iterator[Any]:
    import dask

    yield from dask.compute(*delayed, scheduler="threads", num_workers=runner.slots)
