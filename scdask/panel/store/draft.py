"""Writing a panel so that a reader finds the old snapshot or the new one, and never a part.

Chunks go to the slot that does not count. One write of the root makes it count. Whatever a killed
writer leaves is invisible, and the next writer clears it.
"""

import hashlib
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from scdask._errors import InputError, RunError, listing
from scdask._storage import Folder, explained, filesystem, writing_to
from scdask.panel.store import format as form
from scdask.panel.store.format import METADATA, PRIVATE, Coordinates, Json, Slot, as_json
from scdask.panel.store.ledger import Ledger
from scdask.panel.store.snapshot import Snapshot, arrays_of, read_root

_WRITER = f"{PRIVATE}/writer"
_WORK = f"{PRIVATE}/work"
_CHUNKED = (*form.DIMENSIONS, *form.VARIABLES, form.WEIGHTS, f"{PRIVATE}/ledger")
_HELD_BYTES = 16 * 2**20

Checksums = dict[tuple[str, int], bytes]
"""Of chunks, by array and product."""


def stored_snapshot(url: str) -> Snapshot | None:
    """The panel at a place to be written to; None if the place is free or its ingest unfinished."""
    folder = Folder(url)
    store, path = filesystem(url)
    if store.isfile(path):
        raise InputError(f"{folder} is a file, and a panel is a folder. Choose another --out.")
    root = read_root(folder)
    if root.get("node_type") == form.UNFINISHED:
        return None
    if root:
        return Snapshot.open(url)
    names = [name for name in folder.names() if name[:1] != "." and name != "lost+found"]
    if set(names) - {PRIVATE}:
        raise InputError(
            f"{folder} is not a panel, and holds {listing(names)}. Choose a new folder for --out."
        )
    return None


@dataclass(frozen=True)
class Draft:
    """The next snapshot of a panel. It goes with every task."""

    folder: Folder
    slot: Slot
    token: str
    promoted: tuple[str, ...] = ()
    """The names of its marks."""

    @property
    def attributes(self) -> Json:
        """What the root says from the start, so that a later writer knows what to clear."""
        marks = {form.PROMOTED_KEY: list(self.promoted)} if self.promoted else {}
        return {form.VERSION_KEY: form.VERSION, **marks}

    def scratch(self, name: str) -> str:
        """The key of a file that lasts until the draft is committed or dropped."""
        return f"{_WORK}/{self.token}-{name}"

    def write(self, files: Mapping[str, Any]) -> None:
        """Store files, unless a later writer has taken over."""
        self.require_own()
        store, root = filesystem(self.folder.url)
        if store.async_impl:  # an object store, which takes many at once
            with explained(self.folder.url):
                store.pipe({f"{root}/{key}": bytes(content) for key, content in files.items()})
            return
        for key, content in files.items():
            self.folder.write(key, content)

    def require_own(self) -> None:
        if not self.is_own():
            raise RunError(
                f"Another ingest has begun to write {self.folder}, so this one stops. "
                "Run one at a time."
            )

    def is_own(self) -> bool:
        with suppress(FileNotFoundError):
            return self.folder.read(_WRITER) == self.token.encode()
        return False

    def write_products(self, products: Iterator[tuple[int, Mapping[str, object]]]) -> Checksums:
        """Store each product's arrays, which may be reused after. Gives the chunks' checksums."""
        checksums, held, size = {}, {}, 0
        for product, arrays in products:
            for name, values in arrays.items():
                chunk = form.encode(name, values, is_mark=name in self.promoted)
                held[self.slot.chunk(name, product)] = chunk
                checksums[name, product] = chunk[-form.CHECKSUM_BYTES :]
                size += len(chunk)
            if size >= _HELD_BYTES:
                self.write(held)
                held, size = {}, 0
        self.write(held)
        return checksums

    def commit(
        self,
        axes: Coordinates,
        attributes: Json,
        ledger: Ledger,
        checksums: Checksums,
    ) -> None:
        """Make this snapshot the one that counts. `checksums` are from `write_products`."""
        sums = {
            name: b"".join(checksums[name, k] for k in range(len(axes.products))).hex()
            for name in (*form.VARIABLES, *self.promoted)
            if (name, 0) in checksums
        }
        weighted = sorted(product for name, product in checksums if name == form.WEIGHTS)
        labels = axes.chunks()
        digest = hashlib.sha256(b"".join(labels.values()) + as_json(sums)).hexdigest()
        attributes = {**self.attributes, **attributes, "digest": digest}
        arrays = form.arrays_metadata(axes, list(sums), self.slot)
        files = {self.slot.coordinate(name): chunk for name, chunk in labels.items()}
        files[self.slot.ledger] = replace(ledger, checksums=sums, weighted=weighted).to_bytes()
        if not self.folder.exists(self.slot.other.ledger):  # there is no snapshot to disturb
            files |= {f"{name}/{METADATA}": as_json(array) for name, array in arrays.items()}
        self.write(files)
        self.write({METADATA: as_json(form.group_metadata(attributes, arrays))})


@contextmanager
def drafting(
    url: str,
    stored: Snapshot | None,
    require_reach: Callable[[str, str], None],
    *,
    promoted: tuple[str, ...] = (),
) -> Iterator[Draft]:
    """A draft to follow `stored`. On the way out, only the snapshot that counts is left."""
    folder = Folder(url)
    was_there = folder.exists()
    draft = Draft(folder, stored.slot.other if stored else Slot.FIRST, uuid.uuid4().hex, promoted)
    _begin(draft, stored)
    try:
        require_reach(f"{url}/{_WRITER}", url)
        yield draft
    finally:
        with suppress(OSError):  # the next writer tidies up as well
            if draft.is_own():
                _end(folder, was_there)


def _begin(draft: Draft, stored: Snapshot | None) -> None:
    folder = draft.folder
    with writing_to(folder):
        folder.write(_WRITER, draft.token.encode())
    now = stored_snapshot(folder.url)
    if (now and now.attributes) != (stored and stored.attributes):
        raise RunError(f"Another ingest has just changed {folder}. Run this one again.")
    if stored is None:
        for name in (*form.VARIABLES, *_mark_folders(folder)):  # a killed writer's may differ
            folder.remove(name)
        root = form.group_metadata(draft.attributes)
        folder.write(METADATA, as_json(root | {"node_type": form.UNFINISHED}))
    _tidy(folder, stored)
    folder.write(f"{PRIVATE}/{METADATA}", as_json(form.group_metadata({})))


def _end(folder: Folder, was_there: bool) -> None:
    snapshot = stored_snapshot(folder.url)
    folder.remove(_WRITER)  # tasks that still run can write no more
    _tidy(folder, snapshot)
    if snapshot is None:
        for name in (*_CHUNKED, *_mark_folders(folder), PRIVATE, METADATA) if was_there else ("",):
            folder.remove(name)


def finish_tidying(snapshot: Snapshot) -> None:
    """Do what was left to do by a writer that was killed after its commit."""
    if snapshot.folder.exists(snapshot.slot.other.ledger) or snapshot.folder.exists(_WORK):
        _begin(Draft(snapshot.folder, snapshot.slot.other, uuid.uuid4().hex), snapshot)
        snapshot.folder.remove(_WRITER)


def _tidy(folder: Folder, snapshot: Snapshot | None) -> None:
    """Remove all that is not of `snapshot`.

    First each array's own metadata is pointed to it, for readers that ignore the root's copy.
    """
    folder.remove(_WORK)
    arrays = arrays_of(folder, read_root(folder)) if snapshot else {}
    for name, array in arrays.items():
        if read_root(Folder(f"{folder.url}/{name}")) != array:
            folder.write(f"{name}/{METADATA}", as_json(array))
    store, root = filesystem(folder.url)
    for name in (*_CHUNKED, *_mark_folders(folder)):
        stale = [key for key in folder.names(name) if not _is_live(key, snapshot)]
        if stale:
            with explained(folder.url), suppress(FileNotFoundError):
                store.rm([f"{root}/{name}/{key}" for key in stale])


def _mark_folders(folder: Folder) -> list[str]:
    """Those that the root lists, whether or not its ingest has finished."""
    listed = form.promoted_names(read_root(folder).get("attributes", {}))
    return [name for name in folder.names() if name in listed] if listed else []


def _is_live(key: str, snapshot: Snapshot | None) -> bool:
    return snapshot is not None and (key == METADATA or snapshot.slot.holds(key))
