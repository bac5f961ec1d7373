"""The run folder. A part counts only when every table has its file, and files appear whole.

run.json                              format version, request, fingerprints, versions
summary.csv, summary.parquet          written last, with q-values over the whole run
series.parquet/part-FIRST-LAST.parquet    and likewise for the other tables
progress/part-FIRST-LAST.parquet      the summary's rows, as they were finished
"""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from scdask._errors import InputError, byte_size, counted, listing
from scdask._notes import Note
from scdask._storage import PARTIAL, Folder, writing_to
from scdask.results import upgrade
from scdask.results.run import Manifest, Run
from scdask.results.schema import schema_of
from scdask.results.text import write_csv

log = logging.getLogger("scdask")

FORMAT, FORMAT_VERSION = "scdask-run", 1
MANIFEST = "run.json"
FIRST_PASS = "first-pass"
"""A run inside the run, for a kind that needs one. It goes when the run ends."""

_PART = re.compile(r"part-(\d+)-(\d+)\.parquet")
_MAIN_TABLES = ("summary", "campaigns")  # whole when a run ends, so their parts lie elsewhere
_ALSO_AS_CSV = (*_MAIN_TABLES, "pooled", "totals")
_PERIODS = ("start", "end", "time")  # which may be fractions


def encode(table: pa.Table) -> bytes:
    """Parquet bytes. Measured values do not repeat, so only keys get dictionaries."""
    keys = [
        f"{field.name}.list.element" if field.type == pa.list_(pa.string()) else field.name
        for field in table.schema
        if field.name in _PERIODS or not pa.types.is_floating(field.type)
    ]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=keys, write_statistics=keys, compression="snappy")
    return bytes(sink.getvalue())


class OtherRun(InputError):
    """The folder holds a run of other data or options."""


class FolderRun(Run):
    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.folder, self.manifest, self.location = folder, manifest, str(folder)
        self._tables = self.schema.part_tables
        self._made_here = False
        self._folder_existed = True
        stored = [table for table in self._tables if not self._lacks(table)]
        self._parts = set.intersection(*map(self._listed, stored))
        self._sorted: list[range] | None = None

    @classmethod
    def open(cls, folder: Folder) -> "FolderRun":
        if not folder.exists(MANIFEST):
            cause = f"has no {MANIFEST}" if folder.exists() else "does not exist"
            raise InputError(
                f"{folder} {cause}. Give a folder that `scdask placebo` or `promotions` wrote."
            )
        return cls(folder, _parse_manifest(folder))

    @classmethod
    def claim(cls, folder: Folder, manifest: Manifest) -> "FolderRun":
        """The run to resume in this folder, or a new one. Nothing is written yet."""
        if folder.exists(MANIFEST):
            run = cls.open(folder)
            _require_same(folder, run.manifest, manifest)
            if run.manifest.revision != manifest.revision:
                return run._superseded(manifest)
            if not run.whole:
                run.manifest.notes = manifest.notes  # without those that finishing adds
            return run
        if [name for name in folder.names() if not _is_debris(name)]:
            raise InputError(f"{folder} exists and is not a run. Give --out a new or empty folder.")
        run = cls(folder, manifest)
        run._made_here, run._folder_existed = True, folder.exists()
        return run

    def _superseded(self, wanted: Manifest) -> "FolderRun":
        """A run of another release stands if it is finished, and otherwise begins again."""
        made = f"The run in {self.folder} is by scdask {self.manifest.versions['scdask']}"
        if self.whole:
            log.warning("%s, whose results differ from today's. A new --out makes it anew.", made)
            return self
        log.warning("%s, whose results differ from today's, so all of it is fitted again.", made)
        self.manifest, self._tables = wanted, schema_of(wanted.kind, wanted.features).part_tables
        self._parts, self._sorted = set(), None
        return self

    def begin(self) -> None:
        """Clear what an interrupted run left half done, and write the manifest."""
        self.manifest.complete = False
        with writing_to(self.folder):
            self._clear()
            self._write_manifest()

    def _clear(self) -> None:
        finished = {_file_name(part) for part in self._parts}
        for place in ("", *map(_place, self._tables)):
            for name in self.folder.names(place):
                if name.endswith(PARTIAL) or (_PART.fullmatch(name) and name not in finished):
                    self.folder.remove(f"{place}/{name}".lstrip("/"))

    def abandon(self) -> None:
        """Take back a run that this process began and that bad input has made pointless."""
        if self._made_here:
            for name in (*map(_place, self._tables), FIRST_PASS, MANIFEST):
                self.folder.remove(name)
            if not self._folder_existed and not self.folder.names():
                self.folder.remove()

    def remove(self) -> None:
        """The manifest goes last, so that an interrupted removal leaves a run to resume."""
        for name in sorted(self.folder.names(), key=lambda name: name == MANIFEST):
            self.folder.remove(name)
        self.folder.remove()

    def parts(self) -> list[range]:
        if self._sorted is None:
            self._sorted = sorted(self._parts, key=lambda part: part.start)
        return self._sorted

    @property
    def whole(self) -> bool:
        """Whether the run was finished and still has all of its files."""
        done = self.manifest.complete and self.n_finished == self.manifest.n_studies
        main = self.schema.main
        files = [f"{main}.parquet", f"{main}.csv"] if main else []
        return done and all(map(self.folder.exists, files))

    def read_part(self, table: str, part: range, columns: list[str] | None = None) -> pa.Table:
        if self._lacks(table):
            return upgrade.notes_table(table, self.read_part(upgrade.SOURCES[table], part))
        stored = self._read(f"{_place(table)}/{_file_name(part)}", columns)
        return stored if columns else self._upgraded(table, stored)

    def add_part(self, part: range, tables: Mapping[str, bytes]) -> None:
        # What shows progress goes last, so that it never promises a part that is not there.
        name, order = _file_name(part), sorted(tables, key=_MAIN_TABLES.__contains__)
        self.folder.write_all({f"{_place(table)}/{name}": tables[table] for table in order})
        self._parts.add(part)
        self._sorted = None

    def read_whole(self, table: str) -> pa.Table:
        if self._lacks(table):
            return upgrade.notes_table(table, self.read_whole(upgrade.SOURCES[table]))
        return self._upgraded(table, self._read(f"{table}.parquet"))

    def _upgraded(self, name: str, table: pa.Table) -> pa.Table:
        return table if self.manifest.revision else upgrade.completed(name, table, self.schema)

    def _lacks(self, table: str) -> bool:
        """Release 0.1 stored no notes."""
        return not self.manifest.revision and table in upgrade.SOURCES

    def finish(self, tables: Mapping[str, pa.Table], notes: Sequence[Note]) -> None:
        for name, table in tables.items():
            self.folder.write(f"{name}.parquet", encode(table))
            if name in _ALSO_AS_CSV:
                with self.folder.writing(f"{name}.csv") as file:
                    write_csv(table.select(self.schema.tables[name].public), file)
        self.manifest.complete = True
        self.manifest.notes += notes
        self._write_manifest()
        self.folder.remove(FIRST_PASS)

    def describe(self) -> dict[str, str]:
        """Facts for ``scdask info``."""
        manifest, done, total = self.manifest, self.n_finished, self.manifest.n_studies
        state = "finished" if self.whole else "unfinished; the same command resumes it"
        if self.folder.exists(f"{FIRST_PASS}/{MANIFEST}") and not done:
            first = FolderRun.open(Folder(f"{self.folder.url}/{FIRST_PASS}"))
            state += f" (first pass: {first.n_finished / first.manifest.n_studies:.0%})"
        chosen = {key: value for key, value in manifest.request.items() if value}
        return {
            "run": f"{self.folder} (format version {FORMAT_VERSION})",
            "state": state,
            "progress": f"{done:,} of {counted(total, self.schema.counts)} ({done / total:.0%})",
            "source": manifest.source,
            "begun": f"{manifest.created} by scdask {manifest.versions['scdask']}",
            "size": byte_size(self.folder.size()),
        } | {
            key.replace("_", "-"): listing(value) if isinstance(value, list) else str(value)
            for key, value in chosen.items()
        }

    def _listed(self, table: str) -> set[range]:
        matches = map(_PART.fullmatch, self.folder.names(_place(table)))
        return {range(int(match[1]), int(match[2]) + 1) for match in matches if match}

    def _read(self, name: str, columns: list[str] | None = None) -> pa.Table:
        try:
            file = pq.ParquetFile(pa.BufferReader(self.folder.read(name)))
            return file.read(columns, use_threads=False)
        except (pa.ArrowInvalid, FileNotFoundError):
            raise InputError(
                f"{self.folder}/{name} is damaged or gone. Delete it if it is there, and repeat "
                "the command that made the run: only that part is redone."
            ) from None

    def _write_manifest(self) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self.manifest)}
        content["warnings"] = self.manifest.warnings
        self.folder.write(MANIFEST, json.dumps(content, indent=2, ensure_ascii=False).encode())


def _place(table: str) -> str:
    return "progress" if table in _MAIN_TABLES else f"{table}.parquet"


def _file_name(part: range) -> str:
    return f"part-{part.start:09}-{part.stop - 1:09}.parquet"


def _is_debris(name: str) -> bool:
    return name.endswith(PARTIAL) or name in ("lost+found", ".DS_Store", "")


def _parse_manifest(folder: Folder) -> Manifest:
    try:
        content = json.loads(folder.read(MANIFEST))
        if content["format"] == FORMAT and content["format_version"] <= FORMAT_VERSION:
            known = {f.name: content[f.name] for f in fields(Manifest) if f.name in content}
            if "notes" in content:
                known["notes"] = [Note(**note) for note in content["notes"]]
            else:
                known["notes"] = list(map(upgrade.note_of, content["warnings"]))
                known["revision"] = 0
            return Manifest(**known)
    except (ValueError, KeyError, TypeError):
        content = {"format": None}
    if content["format"] == FORMAT:
        raise InputError(
            f"{folder} has run format version {content['format_version']}, and this scdask reads "
            f"up to {FORMAT_VERSION}. Upgrade scdask."
        )
    raise InputError(f"{folder}/{MANIFEST} is damaged or not scdask's. Use another folder.")


def _require_same(folder: Folder, stored: Manifest, wanted: Manifest) -> None:
    remedy = "Give --out a new folder, or delete this one to start again."
    request: dict[str, Any] = json.loads(json.dumps(wanted.request))
    if stored.kind != wanted.kind:
        raise OtherRun(f"{folder} holds a run of `scdask {stored.kind}`. {remedy}")
    if stored.fingerprint.get("data") != wanted.fingerprint["data"]:
        raise OtherRun(f"The data have changed since the run in {folder} was begun. {remedy}")
    changed = [
        f"{key} was {json.dumps(stored.request.get(key))} and is {json.dumps(value)}"
        for key, value in request.items()
        if not upgrade.is_same(stored.request, key, value)
    ]
    changed = changed or [
        f"the {key} differ"
        for key in sorted(stored.fingerprint.keys() | wanted.fingerprint.keys())
        if stored.fingerprint.get(key) != wanted.fingerprint.get(key)
    ]
    if changed:
        raise OtherRun(f"{folder} holds another request: {listing(changed, 3)}. {remedy}")
