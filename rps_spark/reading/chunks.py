"""Chunks of input on their way to rows, and the lines that do not get there."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import BadFile, InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.deferred_rows import AnyRows
from rps_spark.patterns.rows import no_rows
from rps_spark.phrases import placed
from rps_spark.values.items import Text
from rps_spark.values.vocabulary import Problems

UNPROVEN = "unproven"
"""The kind of a sheet's last row that calls itself a total and adds nothing up. It stays."""
Block = tuple[str, int, int]
"""A whole file, a split or a partition: its file, its first byte and a number. Blocks sort in the input's order."""


class Origin(NamedTuple):
    """Where a chunk comes from. `place` spells a number counted from 1 within its file, or its split at `start`."""

    source: str
    place: str = "line {}"
    skipped: int = 0
    """How many lines lie before it there."""
    start: int = 0
    block: Block = ("", 0, 0)
    numbers: Ints | None = None
    """Each line's own number, where its source has such, as Kafka has offsets."""

    def place_of(self, line: int) -> str:
        """Spell where a line of the chunk lies in its source."""
        number = self.skipped + line + 1 if self.numbers is None else self.numbers[line]
        return self.place.format(number)


class Reject(NamedTuple):
    """A bad row; `line` counts from 0 within its chunk."""

    line: int
    reason: str
    text: str
    time: float | None = None


class Failure(NamedTuple):
    """Why a file could not be read to its end."""

    reason: str
    is_set_aside: bool


class Header(NamedTuple):
    """The names of a CSV file's columns, and what parts its cells."""

    names: tuple[str, ...]
    delimiter: str
    decimals: tuple[tuple[str, str], ...] = ()
    """The columns of numbers whose decimal mark the file's first rows show, each with that mark."""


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
    is_last: bool = False
    sheet_rows: dict[int, str] = field(default_factory=dict)
    """The lines that are a sheet's totals, units or dashes, each with the word for that."""


@dataclass(frozen=True)
class TableChunk:
    """Lines as the columns in use, whether they were stored so or parsed from text."""

    origin: Origin
    table: pa.Table
    lines: Ints | None = None
    """Each row's line, where the table was parsed from text."""
    span: int | None = None
    """How many lines it stands for, if not one for each row."""
    text_of: Callable[[int], str] | None = None
    """Gives a line as it was written."""
    dropped: list[Reject] = field(default_factory=list)
    """Bad lines that are not in the table."""
    unread: int = 0
    """How many lines it stands for that were never read, since none of them could pass the condition."""
    sheet_rows: tuple[str, ...] = ()
    """The kind of each of its `TextChunk.sheet_rows`."""

    @property
    def left_out(self) -> int:
        """How many of a sheet's rows were left out as no data."""
        return sum(kind != UNPROVEN for kind in self.sheet_rows)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings about a sheet's rows."""
        unproven = (
            f"its last row is called a total, but adds up no others, so it counts. To drop it, use {option('where')}."
        )
        causes = (
            unproven if kind == UNPROVEN else f"rows of {kind} are left out, and counted as filtered."
            for kind in dict.fromkeys(self.sheet_rows)
        )
        return tuple(placed(cause, self.origin.source) for cause in causes)


Chunk = TextChunk | TableChunk


@dataclass(frozen=True)
class ParsedRows:
    """The rows of a chunk, bad ones included, so that each keeps its place."""

    origin: Origin
    rows: AnyRows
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
    ids: pa.Array | None = None
    """Each row's id: from --id-col, or its group in a long table."""
    failure: Failure | None = None
    columns: dict[str, pa.Array] = field(default_factory=dict)
    """The columns that the question asks for, by its names for them, with a value for each row."""
    cells: dict[str, pa.Array] = field(default_factory=dict)
    """A plain table's own columns, with the numbers in text read as numbers unless the rows are deferred."""
    filtered: int = 0
    """How many lines never became rows: a sheet's totals, and those of a long table that failed the condition."""
    unread: int = 0
    in_target: Flags | None = None
    amounts: Floats | None = None
    """With `in_target`, the responses of a long table's groups, which were asked line by line."""
    doubts: tuple[str, ...] = ()
    """Warnings that its lines may not mean what they were read as."""
    keys: Text | None = None
    """Each row's key of --by. A long table's groups come with theirs, and other rows get it when they are checked."""
    first_times: Floats | None = None
    """The time of each group's earliest line. That of its latest is in `times`."""

    @staticmethod
    def none(origin: Origin, span: int = 0, dropped: Iterable[Reject] = ()) -> "ParsedRows":
        """Return what `span` lines come to if none of them is a row."""
        return ParsedRows(origin, no_rows(), np.empty(0, np.int64), span, str, {}, dropped=list(dropped))

    def is_refused(self, problems: Problems, on_bad_row: str) -> bool:
        """Whether it has a bad row, or ends in a bad file, that is not to be skipped."""
        if self.failure:
            return not self.failure.is_set_aside
        return on_bad_row == "fail" and bool(problems or self.dropped)

    def refusal(self, problems: Problems) -> InputError:
        """Return the error that names the first bad row, or the bad file."""
        first = self.bad_rows(problems)[0]
        return BadFile(first.reason) if self.failure else InputError(first.message())

    def bad_rows(self, problems: Problems) -> list["BadRow"]:
        """Return the dropped lines and the rows with `problems`, in order."""
        origin = self.origin
        if self.failure:
            return [BadRow(origin.source, f"from {origin.place_of(0)} on", self.failure.reason, "")]
        rejects = rejects_of(problems, self.lines, self.text_of, self.times) + self.dropped
        rejects.sort(key=lambda each: each.line)
        return [bad_row(origin.source, origin.place_of(each.line), *each[1:]) for each in rejects]


def rejects_of(problems: Problems, lines: Ints, text_of: Callable[[int], str], times: Floats | None) -> list[Reject]:
    """Describe the rows that have problems, given the line and any time of every row."""
    rejects = []
    for row, reason in problems.items():
        line = int(lines[row])
        time = float(times[row]) if times is not None and np.isfinite(times[row]) else None
        rejects.append(Reject(line, reason, text_of(line), time))
    return rejects


def left_out_lines(sheet_rows: Mapping[int, str]) -> list[int]:
    """Return those of a sheet's rows that are no data."""
    return [line for line, kind in sheet_rows.items() if kind != UNPROVEN]


class LineCounter:
    """Tells each chunk how many lines came before it in its file or split, which only parsing those has shown."""

    def __init__(self) -> None:
        self._passed: dict[tuple[str, int], int] = {}

    def placed(self, parsed: ParsedRows) -> ParsedRows:
        """Return the next chunk of its file or split, with the lines before it counted in its origin."""
        origin = parsed.origin
        before = self._passed.get((origin.source, origin.start), origin.skipped)
        self._passed[origin.source, origin.start] = before + parsed.span
        return replace(parsed, origin=origin._replace(skipped=before))


class BadRow(NamedTuple):
    """A reject with its place in the whole input."""

    source: str
    place: str
    reason: str
    text: str

    @property
    def time(self) -> float | None:
        """Its time, if it has one that could be read."""
        return None

    @property
    def cause(self) -> str:
        """Where the row is, and why it is bad."""
        return placed(self.reason, self.source, self.place)

    def as_line(self, with_time: bool = False) -> bytes:
        """Write it as a line of JSON."""
        return json.dumps(self._asdict() | ({"time": self.time} if with_time else {})).encode() + b"\n"

    def message(self) -> str:
        """Say where the row is, why it is bad and what to do."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return (
            f"{self.cause}. The row is {shown!r}. Correct it, or use {option('on_bad_row', 'skip')} to set such rows "
            "aside and go on."
        )


class _DatedBadRow(BadRow):
    """A bad row with a time. That is no field, since users unpack the four that there are."""

    time: float | None = None


def bad_row(source: str, place: str, reason: str, text: str, time: float | None) -> BadRow:
    if time is None:
        return BadRow(source, place, reason, text)
    row = _DatedBadRow(source, place, reason, text)
    row.time = time
    return row


def line_reader(data: bytes) -> Callable[[int], str]:
    """Return a function that looks lines up by number. They are split only when one is first asked for."""
    lines: list[bytes] = []

    def text_of(line: int) -> str:
        if not lines:
            lines.extend(data.splitlines())
        return lines[line].decode(errors="backslashreplace")

    return text_of
