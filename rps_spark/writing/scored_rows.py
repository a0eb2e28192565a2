"""Rows with their outlier scores, as files and for the terminal."""

import io
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.writing.spelling import as_bytes, concat, json_lists, json_values, readable
from rps_spark.writing.terminal import aligned, figure, printable

FORMATS = ("jsonl", "csv", "parquet")


class Scores(NamedTuple):
    """The outlier scores of some rows, with their reasons. Row r's reasons are `reasons[offsets[r]:offsets[r + 1]]`."""

    values: Floats
    offsets: Ints
    reasons: Rows

    def take(self, rows: Ints) -> "Scores":
        counts = np.diff(self.offsets)[rows]
        offsets = offsets_of(counts)
        chosen = np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], counts)
        return Scores(self.values[rows], offsets, self.reasons.take(chosen))

    @staticmethod
    def concatenate(parts: list["Scores"]) -> "Scores":
        values = np.concatenate([part.values for part in parts])
        reason_counts = np.concatenate([np.diff(part.offsets) for part in parts])
        reasons = concatenate([part.reasons for part in parts])
        return Scores(values, offsets_of(reason_counts), reasons)


class ScoredRows(NamedTuple):
    """Scores beside what identifies their rows.

    places: each row's position in the input, or null where rows have no order.
    ids: each row's group in a long table, or null.
    """

    places: pa.Array
    ids: pa.Array
    scores: Scores

    def take(self, rows: Ints) -> "ScoredRows":
        return ScoredRows(self.places.take(rows), self.ids.take(rows), self.scores.take(rows))

    def followed_by(self, other: "ScoredRows") -> "ScoredRows":
        places = pa.concat_arrays([self.places, other.places])
        ids = pa.concat_arrays([self.ids, other.ids])
        return ScoredRows(places, ids, Scores.concatenate([self.scores, other.scores]))

    def highest(self, count: int, earlier: "ScoredRows | None" = None) -> "ScoredRows":
        """Return the `count` rows of highest score, of these and the `earlier` ones, which win ties."""
        top = self.take(np.argsort(-self.scores.values, kind="stable")[:count])
        if earlier is None:
            return top
        return earlier.followed_by(top).highest(count)

    def reasons(self, spelled: pa.Array) -> pa.Array:
        """Group `spelled`, which has an entry for each reason, into a list for each row."""
        return pa.ListArray.from_arrays(self.scores.offsets.astype(np.int32), spelled)

    def to_arrow(self) -> pa.Table:
        reasons = self.reasons(self.scores.reasons.to_arrow())
        return pa.table({"row": self.places, "id": self.ids, "score": self.scores.values, "reason": reasons})


def scored_bytes(parts: Iterable[ScoredRows], format: str, schema: pa.Schema) -> Iterator[bytes]:
    """Yield a file in one of the FORMATS, a part at a time."""
    if format == "parquet":
        yield from _parquet(parts, schema)
    elif format == "csv":
        yield b"row,id,score,reason\n"
        yield from map(_csv, parts)
    else:
        yield from map(_jsonl, parts)


def _jsonl(rows: ScoredRows) -> bytes:
    places = json_values(rows.places)
    ids = json_values(rows.ids)
    scores = json_values(pa.array(rows.scores.values))
    reasons = _json_reasons(rows)
    return as_bytes(concat('{"row": ', places, ', "id": ', ids, ', "score": ', scores, ', "reason": ', reasons, "}\n"))


def _csv(rows: ScoredRows) -> bytes:
    places = rows.places.cast(pa.string()).fill_null("")
    ids = _csv_cells(rows.ids).fill_null("")
    scores = json_values(pa.array(rows.scores.values))
    reasons = _csv_cells(_json_reasons(rows))
    return as_bytes(concat(places, ",", ids, ",", scores, ",", reasons, "\n"))


def _json_reasons(rows: ScoredRows) -> pa.Array:
    reasons = rows.reasons(json_lists(rows.scores.reasons))
    return concat("[", pc.binary_join(reasons, ", "), "]")


def _csv_cells(text: pa.Array) -> pa.Array:
    """Quote text for CSV. An apostrophe in front keeps a spreadsheet from taking it for a formula."""
    starts_as_formula = pc.match_substring_regex(text, r"^[-+=@\t\r]")
    is_negative_number = pc.match_substring_regex(text, r"^-[\d.]+$")
    opening = pc.if_else(pc.and_not(starts_as_formula, is_negative_number), "\"'", '"')
    return concat(opening, pc.replace_substring(text, '"', '""'), '"')


class _Tap(io.RawIOBase):
    """A file that hands over what has been written to it, so that it need not be held whole."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.parts.append(bytes(data))
        return len(data)

    def drained(self) -> bytes:
        data = b"".join(self.parts)
        self.parts = []
        return data


def _parquet(parts: Iterable[ScoredRows], schema: pa.Schema) -> Iterator[bytes]:
    import pyarrow.parquet

    tap = _Tap()
    with pyarrow.parquet.ParquetWriter(tap, schema) as writer:
        for part in parts:
            writer.write_table(part.to_arrow().cast(schema))
            yield tap.drained()
    yield tap.drained()


def scored_text(rows: ScoredRows) -> str:
    """Return a table for the terminal. A column that is all null is left out."""
    columns = {}
    for title, values in (("row", rows.places), ("id", rows.ids)):
        if values.null_count < len(values):
            columns[title] = [figure(value) for value in values.to_pylist()]
    columns["score"] = [f"{score:.2f}" for score in rows.scores.values]
    reasons = pc.binary_join(rows.reasons(readable(rows.scores.reasons)), "; ")
    columns["reason"] = [printable(text) for text in reasons.to_pylist()]
    return aligned(columns, last_is_text=True)
