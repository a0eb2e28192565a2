"""What a state has taken of its input, so that it takes nothing twice and notices what has changed since."""

import zlib
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import full_name

# The driver reads a file for its checksum only where that costs little beside the sampling.
_MOST_CHECKED_BYTES = 16 << 20
_STORED_TYPES = {"periods": pa.list_(pa.int64()), "is_cleared": pa.bool_()}


class FileStatus(NamedTuple):
    """A file as it was read: its size, its time of modification in milliseconds, and its CRC-32 if that is known.

    periods: those in which its lines lie, if the state has periods and that is known.
    is_cleared: whether a run has found it gone, with no other in its place.
    """

    size: int
    modified: int
    checksum: int | None = None
    periods: Sequence[int] | None = None
    is_cleared: bool | None = None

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
    version: int | None = None
    """The version or snapshot of its table up to which a stream has taken every commit, if that is known."""
    knows_groups: bool = False
    """Whether the groups of a long table have been recorded from the start."""
    has_other_rows: bool = False
    """Whether the state has rows that no input of its own accounts for, or has begun after some of that input's."""
    rebuilds: int = 0

    def with_files(self, files: Iterable[Entry], periods: Mapping[str, Sequence[int]] | None = None) -> "Taken":
        """Record some files as they are now, with the `periods` of those for which they are known."""
        known = periods or {}
        names = {full_name(file.name): file for file in files}
        return self.amended(
            {name: FileStatus.of(file)._replace(periods=known.get(name)) for name, file in names.items()}
        )

    def amended(self, statuses: Mapping[str, FileStatus]) -> "Taken":
        return replace(self, files={**(self.files or {}), **statuses})

    def without_files(self, names: Container[str]) -> "Taken":
        return replace(self, files={name: status for name, status in (self.files or {}).items() if name not in names})

    def merge(self, other: "Taken") -> "Taken":
        """Return what two samples have taken together. They no longer stand at one version of a table."""
        files = None if self.files is None or other.files is None else {**self.files, **other.files}
        sampled_from = tuple(dict.fromkeys(self.sampled_from + other.sampled_from))
        return Taken(files, sampled_from, has_other_rows=self.has_other_rows or other.has_other_rows)

    def as_stored(self) -> tuple[dict[str, pa.Array], dict[str, Any]]:
        """Return the cells and the facts for a snapshot."""
        facts = {name: value for name, value in vars(self).items() if name != "files"}
        cells = {}
        if self.files:
            cells["taken.name"] = pa.array(self.files, pa.large_string())
            for name, values in zip(FileStatus._fields, zip(*self.files.values(), strict=True), strict=True):
                cells[f"taken.{name}"] = pa.array(values, _STORED_TYPES.get(name, pa.int64()))
        return cells, facts | {"has_files": self.files is not None}

    @staticmethod
    def from_stored(cells: Mapping[str, pa.Array], stored: Mapping[str, Any]) -> "Taken":
        facts = {**stored, "sampled_from": tuple(stored["sampled_from"])}
        files: dict[str, FileStatus] | None = {} if facts.pop("has_files") else None
        if "taken.name" in cells:
            stored_fields = (f"taken.{name}" for name in ("name", *FileStatus._fields))
            names, *columns = (cells[name].to_pylist() for name in stored_fields if name in cells)
            files = dict(zip(names, map(FileStatus, *columns), strict=True))
        return Taken(files, **facts)


NOTHING_TAKEN = Taken()
