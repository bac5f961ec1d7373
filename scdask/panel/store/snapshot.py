"""The snapshot of a stored panel that counts: its metadata, and checked reads of its chunks."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scdask._errors import InputError, RunError
from scdask._storage import Folder, filesystem
from scdask.panel.store import format as form
from scdask.panel.store.format import CHECKSUM_BYTES, METADATA, Coordinates, Json, Slot
from scdask.panel.store.ledger import Ledger


def read_root(folder: Folder) -> Json:
    """The root's metadata; empty if there is none."""
    try:
        root = json.loads(folder.read(METADATA))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return {}
    return root if isinstance(root, dict) else {}


def arrays_of(folder: Folder, root: Json) -> dict[str, Json]:
    """The metadata of the arrays under a root."""
    members = (root.get("consolidated_metadata") or {}).get("metadata")
    if members is None:  # another tool rewrote the root
        members = {name: read_root(Folder(f"{folder.url}/{name}")) for name in folder.names()}
    return {name: node for name, node in members.items() if node.get("node_type") == "array"}


def slot_of(arrays: Mapping[str, Json]) -> Slot | None:
    """The slot of arrays that are laid out as ingest leaves them; None for any others."""
    if not {*form.DIMENSIONS, "quantity"} <= set(arrays):
        return None
    keys = arrays["quantity"]["chunk_key_encoding"]
    for array in arrays.values():
        chunks = array["chunk_grid"]["configuration"]["chunk_shape"]
        if array["chunk_key_encoding"] != keys or chunks != form.chunk_shape(array["shape"]):
            return None
    return Slot(keys["name"]) if keys.get("configuration") == {"separator": "."} else None


@dataclass(frozen=True)
class Snapshot:
    """Small enough to go with every task."""

    folder: Folder
    slot: Slot
    attributes: Json
    variables: tuple[str, ...]
    """The quantity, those of price, regular price and cost that it has, and then `promoted`."""
    day: Json
    """The metadata of the calendar's array."""

    @classmethod
    def open(cls, url: str) -> "Snapshot":
        folder = Folder(url)
        root = read_root(folder)
        require_whole(folder, root)
        arrays = arrays_of(folder, root)
        slot, attributes = slot_of(arrays), root.get("attributes", {})
        known = (*form.VARIABLES, *form.promoted_names(attributes))
        if (
            slot is None
            or set(arrays) - {*form.DIMENSIONS, *known}
            or not folder.exists(slot.ledger)
        ):
            raise InputError(
                f"{folder} is not a panel as `scdask ingest` leaves it: another tool wrote or "
                "changed it. It can be studied, but to append, ingest the files again."
            )
        variables = tuple(name for name in known if name in arrays)
        return cls(folder, slot, attributes, variables, arrays["day"])

    @property
    def promoted(self) -> tuple[str, ...]:
        """The variables that are 1 where a cell was promoted."""
        return tuple(name for name in self.variables if name not in form.VARIABLES)

    def coordinates(self) -> Coordinates:
        chunks = {name: self._read(self.slot.coordinate(name)) for name in form.DIMENSIONS}
        try:
            return Coordinates.from_chunks(chunks, self.day)
        except ValueError as error:
            raise self._damaged("a coordinate", f"is damaged: {error}") from None

    def ledger(self) -> Ledger:
        content = self._read(self.slot.ledger)
        try:
            return Ledger.from_bytes(content)
        except (ValueError, KeyError, TypeError):
            raise self._damaged(self.slot.ledger, "is damaged") from None

    def chunk(self, name: str, product: int, into: np.ndarray | None = None) -> Any:
        """One product of an array, as `zarr_format.decode` gives it."""
        key = self.slot.chunk(name, product)
        try:
            return form.decode(self._read(key), into)
        except InputError:
            raise
        except ValueError as error:
            raise self._damaged(key, f"is damaged: {error}") from None

    def require_current(self) -> None:
        if read_root(self.folder).get("attributes", {}) != self.attributes:
            raise RunError(f"{self.folder} was changed while it was being read. Start again.")

    def checksums(self) -> bytes:
        """Of all chunks as they are now. Only those written since the ledger are looked into."""
        store, root = filesystem(self.folder.url)
        recorded = self.ledger().checksums
        committed = modified(store.info(f"{root}/{self.slot.ledger}"))
        sums: list[bytes] = []
        for name in self.variables:
            listed = store.ls(f"{root}/{name}", detail=True)
            files = {file["name"].rpartition("/")[2]: file for file in listed}
            known, newer = bytes.fromhex(recorded[name]), {}
            for product, start in enumerate(range(0, len(known), CHECKSUM_BYTES)):
                file = files.get(self.slot.key(0, product, 0))
                if file and (committed is None or modified(file) >= committed):
                    newer[len(sums)] = file
                sums.append(known[start : start + CHECKSUM_BYTES] if file else b"none")
            paths, ends = ([file[key] for file in newer.values()] for key in ("name", "size"))
            starts = [max(0, end - CHECKSUM_BYTES) for end in ends]
            for position, tail in zip(newer, read_ranges(store, paths, starts, ends), strict=True):
                sums[position] = tail
        return b"".join(sums)

    def _read(self, key: str) -> bytes:
        try:
            return self.folder.read(key)
        except FileNotFoundError:
            raise self._damaged(key, "is missing") from None

    def _damaged(self, key: str, fault: str) -> InputError:
        self.require_current()
        return InputError(
            f"In {self.folder}, {key} {fault}. Restore the panel, or delete it and ingest again."
        )


def require_whole(folder: Folder, root: Json) -> None:
    """Refuse what is no Zarr group, an unfinished one, and a format from a later release."""
    if root.get("node_type") == form.UNFINISHED:
        raise InputError(
            f"The ingest into {folder} has not finished. Wait for it or, if it was stopped, "
            "run the same `scdask ingest` again."
        )
    if root.get("node_type") != "group":
        raise InputError(f"There is no panel at {folder}. Make one with `scdask ingest`.")
    if (found := root.get("attributes", {}).get(form.VERSION_KEY, form.VERSION)) != form.VERSION:
        raise InputError(
            f"{folder} has the panel format version {found}, and this scdask reads version "
            f"{form.VERSION}. Upgrade scdask, or ingest the files again."
        )


def modified(details: Mapping[str, Any]) -> Any:
    """When a file was written, in its store's own terms; None if the store does not say."""
    names = ("mtime", "LastModified", "last_modified", "updated", "created")
    return next((details[name] for name in names if details.get(name) is not None), None)


def read_ranges(store: Any, paths: list[str], starts: list[int], ends: list[int]) -> list[bytes]:
    """Parts of files, all at once where the store can."""
    parts: list[Any] = store.cat_ranges(paths, starts, ends) if paths else []
    for part in parts:
        if isinstance(part, Exception):
            raise part
    return parts
