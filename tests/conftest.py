import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public panels, which the project does not ship.

    Only a developer may do without it. A file that is missing from it fails the test that reads it.
    """
    folder = os.environ.get("SCDASK_DATA")
    if not folder or not Path(folder).is_dir():
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"set SCDASK_DATA to the folder of public panels; it is {folder!r}")
    return Path(folder)


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes. Tests that kill workers start their own."""
    from distributed import Client

    from scdask.execution.cluster.connect import local_cluster

    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected
