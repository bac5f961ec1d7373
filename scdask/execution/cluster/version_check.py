"""Make sure that the whole cluster runs this client's scdask."""

import hashlib
import logging
import pkgutil
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from distributed import Client

from scdask._errors import RunError, listing
from scdask._version import __version__
from scdask.execution.cluster.timeouts import ask_scheduler, ask_workers

_REMEDY = "Install the same version on the scheduler and on every worker."


def _source_digest() -> str:
    sources = sorted(Path(str(files("scdask"))).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


BUILD = (__version__, _source_digest())
"""What the client asks of each process. Two checkouts can share a version but not a digest."""


def require_same_build(client: Client) -> None:
    """Refuse another version, and warn of other code under the same one."""
    # The probe is a function of the standard library, so it also runs where scdask is absent.
    probe = (pkgutil.resolve_name, f"{__name__}:BUILD")
    builds = ask_workers(client, *probe)
    try:
        builds["the scheduler"] = ask_scheduler(client, lambda: client.run_on_scheduler(*probe))
    except (ImportError, AttributeError) as error:
        builds["the scheduler"] = error
    wrong = [
        f"{place} has {_described(build)}"
        for place, build in builds.items()
        if isinstance(build, Exception) or build[0] != __version__
    ]
    if wrong:
        raise RunError(f"This client has scdask {__version__}, but {listing(wrong, 3)}. {_REMEDY}")
    if other := [place for place, build in builds.items() if build[1] != BUILD[1]]:
        logging.getLogger("scdask").warning(
            "The scdask code on %s differs from this client's, although both are version %s.",
            listing(other, 3),
            __version__,
        )


def _described(build: Any) -> str:
    if not isinstance(build, Exception):
        return str(build[0])
    return "none" if "'scdask'" in str(build) else f"one that does not load ({build})"


def call_on(version: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Wraps every task, because a worker may join after the cluster was checked."""
    if version != __version__:
        raise RunError(
            f"This client has scdask {version}, but a worker with {__version__} has joined. "
            f"{_REMEDY}"
        )
    return function(*arguments)
