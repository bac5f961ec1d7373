import os

import fsspec
import pytest
from distributed import Security

from tests.deploy.object_store import CREDENTIALS, ObjectStore


@pytest.fixture(scope="module")
def object_store():
    """Running, and the only S3 that this process and its children know of."""
    server = ObjectStore()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in (server.settings | CREDENTIALS).items():
            patch.setenv(name, value)
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        yield server
    server.close()


@pytest.fixture
def bucket(object_store):
    yield object_store.new_bucket()
    object_store.release()
    fsspec.get_filesystem_class("s3").clear_instance_cache()  # instances keep their credentials


@pytest.fixture(scope="session")
def security():
    return Security.temporary()
