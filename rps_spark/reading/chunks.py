"""Pieces of input on their way to instances, and the rows that do not get there."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Instances

Problems = dict[int, str]
"""Why rows are bad, by their index. Only a row's first problem is kept."""


class Origin(NamedTuple):
    """Where a run of chunks comes from. `place` spells a number counted from 1 within it."""

    source: str
    place: str = "line {}"
    skipped: int = 0


GROUPS = Origin("", "")
"""The origin of a long table's groups, whose lines may come from anywhere."""


class Reject(NamedTuple):
    """A bad row; `line` counts from 0 within its chunk."""

    line: int
    reason: str
    text: str


class Header(NamedTuple):
    names: tuple[str, ...]
    delimiter: str


@dataclass(frozen=True)
class TextChunk:
    """Whole lines of UTF-8, the last one ended too."""

    origin: Origin
    data: bytes
    header: Header | None = None
    stamps: pa.Array | None = None
    """A time for each line that came beside it, as Kafka's do."""
    partitions: dict[str, str] = field(default_factory=dict)
    """The columns that the folders above its file give it."""
    omits_nulls: bool = False
    """Whether some JSON record of its file has the fields in use, so that a record without one has null there."""


@dataclass(frozen=True)
class TableChunk:
    origin: Origin
    table: pa.Table
    lines: Ints | None = None
    """Each row's line, where the table was parsed from text."""
    span: int | None = None
    text_of: Callable[[int], str] | None = None
    dropped: list[Reject] = field(default_factory=list)


Chunk = TextChunk | TableChunk


@dataclass(frozen=True)
class Records:
    """The rows of a chunk, bad ones included, so that each keeps its place."""

    instances: Instances
    lines: Ints
    span: int
    """How many lines the chunk had."""
    text_of: Callable[[int], str]
    """A line as it was written."""
    problems: Problems
    times: Floats | None = None
    on_calendar: bool = False
    """Whether the times were dates rather than plain numbers."""
    labels: pa.Array | None = None
    names: dict[str, str] = field(default_factory=dict)
    dropped: list[Reject] = field(default_factory=list)
    """Bad lines that never became rows."""
    unlisted: int = 0
    """How many lines of a long table were dropped, and reported, before it was grouped."""
    keys: pa.Array | None = None
    """Each row's id: from --id-col, or its group in a long table."""
    source: str | None = None

    def rejects(self, problems: Problems) -> list[Reject]:
        """The dropped lines and the rows with `problems`, in order."""
        lines = ((int(self.lines[row]), reason) for row, reason in problems.items())
        return sorted([Reject(line, reason, self.text_of(line)) for line, reason in lines] + self.dropped)


class BadRow(NamedTuple):
    """A reject with its place in the whole input."""

    source: str
    place: str
    reason: str
    text: str

    def as_line(self) -> bytes:
        return json.dumps(self._asdict()).encode() + b"\n"

    def message(self) -> str:
        where = ", ".join(part for part in (self.source, self.place) if part)
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return (
            f"{where}: {self.reason}. The row is {shown!r}. "
            "Correct it, or use --on-bad-row skip to set such rows aside and go on."
        )


class Locator:
    """Turns places within chunks into places within their source. Feed it every chunk, in order."""

    def __init__(self) -> None:
        self._passed: dict[Origin, int] = {}

    def locate(self, origin: Origin, span: int, rejects: Iterable[Reject]) -> Iterator[BadRow]:
        passed = self._passed.get(origin, origin.skipped)
        self._passed[origin] = passed + span
        return (
            BadRow(origin.source, origin.place.format(passed + reject.line + 1), reject.reason, reject.text)
            for reject in rejects
        )


def line_reader(data: bytes) -> Callable[[int], str]:
    """Look lines up by number; they are split only when one is first asked for."""
    lines: list[bytes] = []

    def text_of(line: int) -> str:
        if not lines:
            lines.extend(data.splitlines())
        return lines[line].decode(errors="backslashreplace")

    return text_of
