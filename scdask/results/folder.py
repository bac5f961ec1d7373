"""The run folder. A part counts only when every table has its file, and files appear whole.

run.json                              format version, request, fingerprints, versions
summary.csv, summary.parquet          written last, with q-values over the whole run
series.parquet/part-FIRST-LAST.parquet    and likewise for the other tables
progress/part-FIRST-LAST.parquet      the summary's rows, as they were finished
"""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from scdask._errors import InputError, byte_size, listing
from scdask._storage import PARTIAL, Folder
from scdask.results.run import Manifest, Run
from scdask.results.schema import LINKS, PERIODS, part_tables
from scdask.results.text import write_csv

FORMAT, FORMAT_VERSION = "scdask-run", 1
MANIFEST = "run.json"

_PART = re.compile(r"part-(\d+)-(\d+)\.parquet")


def encode(table: pa.Table) -> bytes:
    """Parquet bytes. Measured values do not repeat, so only keys get dictionaries."""
    keys = [f.name for f in table.schema if f.name in PERIODS or not pa.types.is_floating(f.type)]
    keys = [name for name in keys if not pa.types.is_list(table.schema.field(name).type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=keys, write_statistics=keys, compression="snappy")
    return bytes(sink.getvalue())


class FolderRun(Run):
    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self._tables = part_tables(manifest.features)
        self._made_here = False
        self._folder_existed = True
        listed = [self._listed(table) for table in self._tables]
        self._parts = set.intersection(*listed)
        self._sorted: list[range] | None = None

    @classmethod
    def open(cls, folder: Folder) -> "FolderRun":
        if not folder.exists(MANIFEST):
            cause = f"has no {MANIFEST}" if folder.exists() else "does not exist"
            raise InputError(f"{folder} {cause}. Give a folder that `scdask placebo --out` wrote.")
        return cls(folder, _parse_manifest(folder))

    @classmethod
    def claim(cls, folder: Folder, manifest: Manifest) -> "FolderRun":
        """The run to resume in this folder, or a new one. Nothing is written yet."""
        if folder.exists(MANIFEST):
            run = cls.open(folder)
            _require_same(folder, run.manifest, manifest)
            return run
        if [name for name in folder.names() if not _is_debris(name)]:
            raise InputError(f"{folder} exists and is not a run. Give --out a new or empty folder.")
        run = cls(folder, manifest)
        run._made_here, run._folder_existed = True, folder.exists()
        return run

    def begin(self) -> None:
        """Write the manifest, and clear what an interrupted run left half done."""
        self.manifest.complete = False
        try:
            self._write_manifest()
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot write to {self.folder} ({error}). Change --out.") from None
        finished = {_file_name(part) for part in self._parts}
        for place in ("", *map(_place, self._tables)):
            for name in self.folder.names(place):
                if name.endswith(PARTIAL) or (_PART.fullmatch(name) and name not in finished):
                    self.folder.remove(f"{place}/{name}".lstrip("/"))

    def abandon(self) -> None:
        """Take back a run that this process began and that bad input has made pointless."""
        if self._made_here:
            for name in (*map(_place, self._tables), MANIFEST):
                self.folder.remove(name)
            if not self._folder_existed and not self.folder.names():
                self.folder.remove()

    def parts(self) -> list[range]:
        if self._sorted is None:
            self._sorted = sorted(self._parts, key=lambda part: part.start)
        return self._sorted

    @property
    def n_finished(self) -> int:
        return sum(map(len, self._parts))

    @property
    def whole(self) -> bool:
        """Whether the run was finished and still has all of its files."""
        done = self.manifest.complete and self.n_finished == self.manifest.n_studies
        return done and all(map(self.folder.exists, ("summary.parquet", "summary.csv")))

    def read_part(self, table: str, part: range) -> pa.Table:
        return self._read(f"{_place(table)}/{_file_name(part)}")

    def add_part(self, part: range, tables: Mapping[str, bytes]) -> None:
        self.folder.write_all({f"{_place(t)}/{_file_name(part)}": tables[t] for t in self._tables})
        self._parts.add(part)
        self._sorted = None

    def read_whole(self, table: str) -> pa.Table:
        return self._read(f"{table}.parquet")

    def finish(self, tables: Mapping[str, pa.Table], warnings: list[str]) -> None:
        for name, table in tables.items():
            self.folder.write(f"{name}.parquet", encode(table))
            if name in ("summary", "pooled"):
                with self.folder.writing(f"{name}.csv") as file:
                    write_csv(table.select([c for c in table.column_names if c not in LINKS]), file)
        self.manifest.complete, self.manifest.warnings = True, warnings
        self._write_manifest()

    def describe(self) -> dict[str, str]:
        """Facts for ``scdask info``."""
        manifest, total = self.manifest, self.manifest.n_studies
        state = "finished" if self.whole else "unfinished; the same command resumes it"
        chosen = {key: value for key, value in manifest.request.items() if value}
        return {
            "run": f"{self.folder} (format version {FORMAT_VERSION})",
            "state": state,
            "progress": f"{self.n_finished:,} of {total:,} studies ({self.n_finished / total:.0%})",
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

    def _read(self, name: str) -> pa.Table:
        try:
            return pq.ParquetFile(pa.BufferReader(self.folder.read(name))).read(use_threads=False)
        except (pa.ArrowInvalid, FileNotFoundError):
            raise InputError(
                f"{self.folder}/{name} is damaged or gone. Delete it if it is there, and repeat "
                "the command that made the run: only that part is redone."
            ) from None

    def _write_manifest(self) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self.manifest)}
        self.folder.write(MANIFEST, json.dumps(content, indent=2, ensure_ascii=False).encode())


def _place(table: str) -> str:
    return "progress" if table == "summary" else f"{table}.parquet"


def _file_name(part: range) -> str:
    return f"part-{part.start:09}-{part.stop - 1:09}.parquet"


def _is_debris(name: str) -> bool:
    return name.endswith(PARTIAL) or name in ("lost+found", ".DS_Store", "")


def _parse_manifest(folder: Folder) -> Manifest:
    try:
        content = json.loads(folder.read(MANIFEST))
        if content["format"] == FORMAT and content["format_version"] <= FORMAT_VERSION:
            return Manifest(**{field.name: content[field.name] for field in fields(Manifest)})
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
    if stored.fingerprint.get("data") != wanted.fingerprint["data"]:
        raise InputError(f"The data have changed since the run in {folder} was begun. {remedy}")
    changed = [
        f"{key} was {json.dumps(stored.request.get(key))} and is {json.dumps(value)}"
        for key, value in request.items()
        if stored.request.get(key) != value
    ]
    changed = changed or [
        f"the {key} differ"
        for key in sorted(stored.fingerprint.keys() | wanted.fingerprint.keys())
        if stored.fingerprint.get(key) != wanted.fingerprint.get(key)
    ]
    if changed:
        raise InputError(f"{folder} holds another request: {listing(changed, 3)}. {remedy}")
