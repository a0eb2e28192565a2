"""What a state has taken of its input, so that it takes nothing twice and notices what has changed since."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from rps_spark.reading.files.paths import full_name
from rps_spark.reading.files.storage import Entry


class FileStatus(NamedTuple):
    """A file's size and its time of modification, in milliseconds, when it was read."""

    size: int
    modified: int

    @staticmethod
    def of(file: Entry) -> "FileStatus":
        return FileStatus(file.size, file.modified)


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

    def merge(self, other: "Taken") -> "Taken":
        """Return what two samples have taken together. They no longer stand at one version of a table."""
        files = None if self.files is None or other.files is None else {**self.files, **other.files}
        return Taken(files, tuple(dict.fromkeys(self.sampled_from + other.sampled_from)))

    def as_stored(self) -> tuple[dict[str, pa.Array], dict[str, Any]]:
        """Return the cells and the facts for a snapshot."""
        facts = {name: value for name, value in vars(self).items() if name != "files"}
        cells = {}
        if self.files:
            sizes, times = zip(*self.files.values(), strict=True)
            cells["taken.names"] = pa.array(self.files, pa.large_string())
            cells["taken.sizes"] = pa.array(sizes, pa.int64())
            cells["taken.times"] = pa.array(times, pa.int64())
        return cells, facts | {"has_files": self.files is not None}

    @staticmethod
    def from_stored(cells: Mapping[str, pa.Array], stored: Mapping[str, Any]) -> "Taken":
        facts = {**stored, "sampled_from": tuple(stored["sampled_from"])}
        files: dict[str, FileStatus] | None = {} if facts.pop("has_files") else None
        if "taken.names" in cells:
            names, sizes, times = (cells[f"taken.{name}"].to_pylist() for name in ("names", "sizes", "times"))
            files = dict(zip(names, map(FileStatus, sizes, times), strict=True))
        return Taken(files, **facts)


NOTHING_TAKEN = Taken()
