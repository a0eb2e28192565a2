"""What a state has taken of its input, so that it takes nothing twice and notices what has changed since."""

import zlib
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import full_name

# The driver reads a file for its checksum only where that costs little beside the sampling.
_MOST_CHECKED_BYTES = 16 << 20


class FileStatus(NamedTuple):
    """A file as it was read: its size, its time of modification in milliseconds, and its CRC-32 if that is known."""

    size: int
    modified: int
    checksum: int | None = None

    @staticmethod
    def of(file: Entry) -> "FileStatus":
        if file.file_system.is_remote or not 0 < file.size <= _MOST_CHECKED_BYTES:
            return FileStatus(file.size, file.modified)
        # A file that cannot be opened is refused or set aside when it is read.
        with suppress(InputError), file.open() as raw:
            return FileStatus(file.size, file.modified, zlib.crc32(raw.read(file.size)))
        return FileStatus(file.size, file.modified)

    def has_same_bytes(self, file: Entry) -> bool | None:
        """Compare a file of the same size by its checksum. Return None if there is none to go by."""
        return None if self.checksum is None else FileStatus.of(file).checksum == self.checksum


UNKNOWN = FileStatus(-1, 0)
"""Of a file that was gone before its state recorded files."""


@dataclass(frozen=True, eq=False)
class Taken:
    """The files that a state has read, and its place in a table."""

    files: Mapping[str, FileStatus] | None = field(default_factory=dict)
    """By their full names, also once they are cleared away. None in a state of an earlier format."""
    sampled_from: tuple[str, ...] = ()
    """The inputs whose rows came in before the stream, if any, began."""
    table_start: int | None = None
    """The Delta version or Iceberg snapshot at which the table was taken as it stood."""
    table_id: str | None = None
    """Which Delta table that was, since one that is made again counts its versions from 0."""
    skips_counted_to: int | None = None
    """The version or snapshot up to which skipped commits have been counted."""

    def with_files(self, files: Iterable[Entry]) -> "Taken":
        statuses = {full_name(file.name): FileStatus.of(file) for file in files}
        return replace(self, files={**(self.files or {}), **statuses})

    def without_files(self, names: Container[str]) -> "Taken":
        return replace(self, files={name: status for name, status in (self.files or {}).items() if name not in names})

    def merge(self, other: "Taken") -> "Taken":
        """Return what two samples have taken together. They no longer stand at one version of a table."""
        files = None if self.files is None or other.files is None else {**self.files, **other.files}
        return Taken(files, tuple(dict.fromkeys(self.sampled_from + other.sampled_from)))

    def as_stored(self) -> tuple[dict[str, pa.Array], dict[str, Any]]:
        """Return the cells and the facts for a snapshot."""
        facts = {name: value for name, value in vars(self).items() if name != "files"}
        cells = {}
        if self.files:
            cells["taken.name"] = pa.array(self.files, pa.large_string())
            for name, values in zip(FileStatus._fields, zip(*self.files.values(), strict=True), strict=True):
                cells[f"taken.{name}"] = pa.array(values, pa.int64())
        return cells, facts | {"has_files": self.files is not None}

    @staticmethod
    def from_stored(cells: Mapping[str, pa.Array], stored: Mapping[str, Any]) -> "Taken":
        facts = {**stored, "sampled_from": tuple(stored["sampled_from"])}
        files: dict[str, FileStatus] | None = {} if facts.pop("has_files") else None
        if "taken.name" in cells:
            names, *columns = (cells[f"taken.{name}"].to_pylist() for name in ("name", *FileStatus._fields))
            files = dict(zip(names, map(FileStatus, *columns), strict=True))
        return Taken(files, **facts)


NOTHING_TAKEN = Taken()
