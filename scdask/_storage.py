"""Files on a local disk or any fsspec store, written whole or not at all."""

import io
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from scdask._errors import InputError, RunError

PARTIAL = ".partial"

_S3 = ("s3://", "s3a://")
_NETWORK_PACKAGES = {"aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "paramiko"}
# A password may hold a slash, but what follows a port is a path.
_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^/\s]*|[^/:\s]*:(?!\d+/|//)\S*?)@")
_QUERY = re.compile(r"(://[^\s?]*)\?\S*")

_buckets_found: set[str] = set()


class StoreError(RunError, OSError):
    """A store failed or refused. What it holds may be sound, so the work can be resumed."""


def absolute(path: str | os.PathLike[str]) -> str:
    """A URL as it is, or a local path that means the same from any working directory."""
    text = os.fspath(path)
    return text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text))


def is_remote(url: str) -> bool:
    """Whether the URL means the same place on every machine."""
    return "://" in url and not url.startswith(("file://", "local://", "memory://"))


def redacted(text: str) -> str:
    """The text with its URLs' users, passwords and queries left out: all may hold credentials."""
    return _QUERY.sub(r"\1", _USER_AND_PASSWORD.sub("", text))


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The store behind a URL and the path within it, with no stale listing."""
    if url.startswith(_S3):
        return _s3(url)
    store, path = _open(url)
    store.invalidate_cache()
    return store, path


def _open(url: str, **options: object) -> tuple[fsspec.AbstractFileSystem, str]:
    try:
        with explained(url):
            store, path = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        remedy = "Install scdask[s3]." if url.startswith(_S3) else "Check the URL's scheme."
        raise InputError(f"Cannot open {redacted(url)}: {_brief(error)}. {remedy}") from None
    return store, path


def _s3(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """Each bucket is tried once, because s3fs reports one that is absent as an absent file."""
    bucket = url.split("/")[2]
    if ("@" in bucket or ":" in bucket) and not bucket.startswith("arn:"):
        raise InputError(
            f"{redacted(url)} names more than a bucket and a key. Write s3://BUCKET/KEY, and set "
            "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL as needed."
        )
    store, path = _open(url, use_listings_cache=False)
    if bucket not in _buckets_found:
        with explained(url):
            is_there = _has_bucket(store, path)
        if not is_there:
            raise InputError(
                f"The bucket of {redacted(url)} does not exist. Create it, or check its name and "
                "AWS_ENDPOINT_URL."
            )
        _buckets_found.add(bucket)
    return store, path


def _has_bucket(store: fsspec.AbstractFileSystem, path: str) -> bool:
    try:
        store.info(path)
    except FileNotFoundError as error:
        return "/" in path and "NoSuchBucket" not in str(error.__cause__)
    return bool(path)


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn the faults of a remote store into one message that holds no credentials."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, StoreError):
        raise
    except Exception as error:
        package = type(error).__module__.partition(".")[0]
        if not is_remote(url) or not (isinstance(error, OSError) or package in _NETWORK_PACKAGES):
            raise
        message = f"Cannot use {redacted(url)}: {_brief(error)}. {_remedy(url, error)}"
        raise StoreError(message) from None


def _brief(error: Exception) -> str:
    return redacted(" ".join(str(error).split()))[:300].rstrip(".") or type(error).__name__


def _remedy(url: str, error: Exception) -> str:
    kind = type(error).__name__
    if isinstance(error, PermissionError):
        return "Check that the credentials are current and may list, read and write there."
    if not url.startswith(_S3):
        return "Check the URL, the network and the credentials."
    if "Credential" in kind or "Profile" in kind:
        return (
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE. For a public "
            "bucket, set FSSPEC_S3_ANON=true."
        )
    return "Check the URL, the network and AWS_ENDPOINT_URL."


@dataclass(frozen=True)
class Folder:
    """A folder, named by an absolute path or a URL, whose files appear atomically."""

    url: str

    def __str__(self) -> str:
        return redacted(self.url)

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[fsspec.AbstractFileSystem, str]]:
        store, root = filesystem(self.url)
        query = ""
        if root.startswith(("http://", "https://")):  # a signed URL's query stays at the end
            root, mark, signature = root.partition("?")
            query = mark + signature
        with explained(self.url):
            yield store, (f"{root}/{name}" if name else root) + query

    def exists(self, name: str = "") -> bool:
        with self._at(name) as (store, path):
            return bool(store.exists(path))

    def is_visible(self) -> bool:
        """Whether this process finds the folder, whatever else may stand in its way."""
        try:
            return self.exists()
        except (InputError, OSError):
            return False

    def names(self, folder: str = "") -> list[str]:
        """The entries of a subfolder, sorted; none if it does not exist."""
        with self._at(folder) as (store, path):
            try:
                entries = store.ls(path, detail=False)
            except FileNotFoundError:
                return []
        # Consoles make a "folder" on an object store as an empty key that ends in a slash.
        inner = (entry.rstrip("/") for entry in entries if entry != f"{path}/")
        return sorted(entry.rpartition("/")[2] for entry in inner)

    def size(self) -> int:
        with self._at("") as (store, path):
            return int(store.du(path))

    def read(self, name: str) -> bytes:
        with self._at(name) as (store, path):
            return bytes(store.cat_file(path))

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as file:
            file.write(content)

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Each file appears whole, in any order. An object store takes them in one round trip."""
        with self._at("") as (store, root):
            if store.async_impl:
                store.pipe({f"{root}/{name}": content for name, content in files.items()})
                return
        for name, content in files.items():
            self.write(name, content)

    @contextmanager
    def writing(self, name: str) -> Iterator[BinaryIO]:
        """A file that takes its name only once the block has ended without an error."""
        with self._at(name) as (store, path):
            if isinstance(store, LocalFileSystem):
                with _staged(Path(path)) as file:
                    yield file
            else:
                buffer = io.BytesIO()
                yield buffer
                store.pipe_file(path, buffer.getvalue())  # object stores are atomic per key

    def remove(self, name: str = "") -> None:
        with self._at(name) as (store, path), suppress(FileNotFoundError):
            store.rm(path, recursive=True)


@contextmanager
def _staged(target: Path) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    # The leading dot hides a killed writer's debris from Parquet readers.
    staged = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with staged.open("wb") as file:
            yield file
        staged.replace(target)
    finally:
        staged.unlink(missing_ok=True)


@contextmanager
def writing_to(place: Folder) -> Iterator[None]:
    """Around a first write, whose failure is the fault of ``--out``."""
    try:
        yield
    except (PermissionError, NotADirectoryError, FileNotFoundError, FileExistsError) as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write to {place}: {reason}. Choose another --out.") from None
