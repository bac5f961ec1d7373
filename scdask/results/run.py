"""A run's tables, in memory or in a folder. A part holds the cohorts in a range of numbers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from scdask._arrays import Ints
from scdask.results.schema import Feature


@dataclass(kw_only=True)
class Manifest:
    """What ``run.json`` holds beside its format version."""

    request: dict[str, Any]
    """Every setting that shapes the numbers, as resolved against the data."""
    fingerprint: dict[str, str]
    """Digests of the inputs."""
    source: str
    seed: int
    versions: dict[str, str]
    created: str
    features: list[Feature]
    n_studies: int
    complete: bool = False
    warnings: list[str] = field(default_factory=list)


class Run(ABC):
    manifest: Manifest

    @abstractmethod
    def parts(self) -> list[range]:
        """The range of each finished part, in order."""

    @abstractmethod
    def read_part(self, table: str, part: range) -> pa.Table: ...

    @abstractmethod
    def add_part(self, part: range, tables: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def read_whole(self, table: str) -> pa.Table:
        """The summary or a pooled table of a complete run."""

    @abstractmethod
    def finish(self, tables: Mapping[str, pa.Table], warnings: list[str]) -> None:
        """Keep the tables that are made from the whole run, and mark it complete."""

    def read_parts(self, table: str, cohorts: Ints | None = None) -> Iterator[pa.Table]:
        """The parts that hold these cohorts, or all of them, one at a time."""
        parts = self.parts()
        if cohorts is not None:
            holding = np.searchsorted([part.start for part in parts], cohorts, side="right") - 1
            parts = [parts[at] for at in np.unique(holding)]
        return (self.read_part(table, part) for part in parts)


class MemoryRun(Run):
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self._parts: dict[range, Mapping[str, pa.Table]] = {}
        self._whole: Mapping[str, pa.Table] = {}

    def parts(self) -> list[range]:
        return sorted(self._parts, key=lambda part: part.start)

    def read_part(self, table: str, part: range) -> pa.Table:
        return self._parts[part][table]

    def add_part(self, part: range, tables: Mapping[str, pa.Table]) -> None:
        self._parts[part] = tables

    def read_whole(self, table: str) -> pa.Table:
        return self._whole[table]

    def finish(self, tables: Mapping[str, pa.Table], warnings: list[str]) -> None:
        self._whole = tables
        self.manifest.complete, self.manifest.warnings = True, warnings
