"""Files on a local disk or any fsspec store, written whole or not at all."""

import io
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from scdask._errors import InputError

PARTIAL = ".partial"


def absolute(path: str | os.PathLike[str]) -> str:
    """A URL as it is, or a local path that means the same from any working directory."""
    text = os.fspath(path)
    return text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text))


def redacted(url: str) -> str:
    """The URL without user, password or query, which may all hold credentials."""
    if "://" not in url:
        return url
    return re.sub(r"(?<=://)[^/]*@", "", url).partition("?")[0]


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The store behind a URL and the path within it, with no stale listing."""
    try:
        store, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        remedy = "Install scdask[s3]." if url.startswith("s3") else "Check the URL's scheme."
        raise InputError(f"Cannot open {redacted(url)}: {error}. {remedy}") from None
    store.invalidate_cache()
    return store, path


@dataclass(frozen=True)
class Folder:
    """A folder, named by an absolute path or a URL, whose files appear atomically."""

    url: str

    def __str__(self) -> str:
        return redacted(self.url)

    def _find(self, name: str) -> tuple[fsspec.AbstractFileSystem, str]:
        store, root = filesystem(self.url)
        return store, f"{root}/{name}" if name else root

    def exists(self, name: str = "") -> bool:
        store, path = self._find(name)
        return bool(store.exists(path))

    def names(self, folder: str = "") -> list[str]:
        """The entries of a subfolder, sorted; none if it does not exist."""
        store, path = self._find(folder)
        try:
            return sorted(
                entry.rstrip("/").rpartition("/")[2] for entry in store.ls(path, detail=False)
            )
        except FileNotFoundError:
            return []

    def size(self) -> int:
        store, path = self._find("")
        return int(store.du(path))

    def read(self, name: str) -> bytes:
        store, path = self._find(name)
        return bytes(store.cat_file(path))

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as file:
            file.write(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[BinaryIO]:
        """A file that takes its name only once the block has ended without an error."""
        store, path = self._find(name)
        if not isinstance(store, LocalFileSystem):
            buffer = io.BytesIO()
            yield buffer
            store.pipe_file(path, buffer.getvalue())  # object stores are atomic per key
            return
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        # The leading dot hides a killed writer's debris from Parquet readers.
        staged = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
        try:
            with staged.open("wb") as file:
                yield file
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)

    def remove(self, name: str = "") -> None:
        store, path = self._find(name)
        with suppress(FileNotFoundError):
            store.rm(path, recursive=True)
