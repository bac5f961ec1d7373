"""Start a local Dask cluster or join one, and check it before any work."""

import hashlib
import logging
import pkgutil
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from scdask._errors import InputError, RunError, counted, listing
from scdask._storage import redacted
from scdask._version import __version__

log = logging.getLogger("scdask")

_LOOPBACK = "127.0.0.1"


def _source_digest() -> str:
    sources = sorted(Path(str(files("scdask"))).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


BUILD = (__version__, _source_digest())
"""What the client asks of each worker. Two checkouts can share a version but not a digest."""


def patience() -> float:
    """Seconds to wait for a scheduler or for workers: Dask's own connect timeout."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


def local_cluster(workers: int) -> LocalCluster:
    """Single-threaded worker processes. Dask's dashboards would listen on every interface."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def open_client(client: Client | None, address: str | None, workers: int) -> Iterator[Client]:
    """The caller's client, one for the address, or one for a new local cluster."""
    if client is not None:
        _check_cluster(client)
        yield client
    elif address:
        with _connect(address) as connected:
            _check_cluster(connected)
            yield connected
    else:
        log.info("Starting a local Dask cluster of %s.", counted(workers, "worker"))
        with local_cluster(workers) as cluster, Client(cluster, set_as_default=False) as connected:
            if log.isEnabledFor(logging.INFO):
                connected.run(_show_notices, workers=list(connected.nthreads())[:1])
            yield connected


def _show_notices() -> None:
    """Let one local worker say, for all of them, that kernels are compiling."""
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)


def _connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (ValueError, TypeError, AssertionError, FileNotFoundError, ssl.SSLError) as error:
        raise InputError(
            f"Cannot use the scheduler address {redacted(address)!r} ({error}). Write it as "
            "tcp://HOST:PORT, or as tls://HOST:PORT with the certificates in Dask's "
            "distributed.comm.tls settings."
        ) from None
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"The scheduler at {redacted(address)} did not accept a connection ({error}). Check "
            "that `dask scheduler` runs there and, with TLS, that this client has a certificate "
            "from the same authority."
        ) from None


def _check_cluster(client: Client) -> None:
    """Wait for a first worker, then compare every process's scdask with ours."""
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Pass one that is connected.")
    if not client.nthreads():
        log.info("Waiting for a worker to join %s.", client.scheduler.address)
        try:
            client.submit(int, pure=False).result(patience())  # a task wakes an autoscaler
        except TimeoutError:
            raise no_workers(client) from None

    # The probe is a function of the standard library, so it also runs where scdask is absent.
    probe = (pkgutil.resolve_name, f"{__name__}:BUILD")
    builds = client.run(*probe, on_error="return")
    try:
        builds["the scheduler"] = client.run_on_scheduler(*probe)
    except (ImportError, AttributeError) as error:
        builds["the scheduler"] = error
    builds = {place: build for place, build in builds.items() if not isinstance(build, OSError)}
    wrong = [
        f"{place} has {'none' if isinstance(build, Exception) else build[0]}"
        for place, build in builds.items()
        if isinstance(build, Exception) or build[0] != __version__
    ]
    if wrong:
        raise RunError(
            f"This client has scdask {__version__}, but {listing(wrong, 3)}. Install the same "
            "version on the scheduler and on every worker."
        )
    if other := [place for place, build in builds.items() if build[1] != BUILD[1]]:
        log.warning(
            "The scdask code on %s differs from this client's, although both are version %s.",
            listing(other, 3),
            __version__,
        )


def no_workers(client: Client) -> RunError:
    address = client.scheduler.address
    return RunError(
        f"The scheduler at {address} has had no workers for {patience():.0f} s. Start one with "
        f"`dask worker {address}`, or wait longer with DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT."
    )
