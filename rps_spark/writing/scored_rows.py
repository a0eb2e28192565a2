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
        offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
        return Scores(np.concatenate([part.values for part in parts]), offsets, concatenate([p.reasons for p in parts]))


class ScoredRows(NamedTuple):
    places: pa.Array
    """Null where rows have no order."""
    ids: pa.Array
    scores: Scores

    def take(self, rows: Ints) -> "ScoredRows":
        return ScoredRows(self.places.take(rows), self.ids.take(rows), self.scores.take(rows))

    def oddest(self, count: int, earlier: "ScoredRows | None" = None) -> "ScoredRows":
        best = self.take(np.argsort(-self.scores.values, kind="stable")[:count])
        if earlier is None:
            return best
        places, ids = (pa.concat_arrays([earlier[index], best[index]]) for index in range(2))
        return ScoredRows(places, ids, Scores.concatenate([earlier.scores, best.scores])).oddest(count)

    def reasons(self, spelled: pa.Array) -> pa.Array:
        return pa.ListArray.from_arrays(self.scores.offsets.astype(np.int32), spelled)

    def to_arrow(self) -> pa.Table:
        reasons = self.reasons(self.scores.reasons.to_arrow())
        return pa.table({"row": self.places, "id": self.ids, "score": self.scores.values, "reason": reasons})


def scored_bytes(parts: Iterable[ScoredRows], format: str, schema: pa.Schema) -> Iterator[bytes]:
    if format == "parquet":
        yield from _parquet(parts, schema)
        return
    yield b"row,id,score,reason\n" * (format == "csv")
    for part in parts:
        places, scores = json_values(part.places), json_values(pa.array(part.scores.values))
        reasons = concat("[", pc.binary_join(part.reasons(json_lists(part.scores.reasons)), ", "), "]")
        if format == "jsonl":
            ids = json_values(part.ids)
            yield as_bytes(
                concat('{"row": ', places, ', "id": ', ids, ', "score": ', scores, ', "reason": ', reasons, "}\n")
            )
        else:
            places = part.places.cast(pa.string()).fill_null("")
            yield as_bytes(concat(places, ",", _cell(part.ids).fill_null(""), ",", scores, ",", _cell(reasons), "\n"))


def _cell(text: pa.Array) -> pa.Array:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    is_formula = pc.and_not(
        pc.match_substring_regex(text, r"^[-+=@\t\r]"), pc.match_substring_regex(text, r"^-[\d.]+$")
    )
    return concat(pc.if_else(is_formula, "\"'", '"'), pc.replace_substring(text, '"', '""'), '"')


class _Tap(io.RawIOBase):
    """Hands over what has been written, so that a file need not be held whole."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.parts.append(bytes(data))
        return len(data)

    def drained(self) -> bytes:
        parts, self.parts = self.parts, []
        return b"".join(parts)


def _parquet(parts: Iterable[ScoredRows], schema: pa.Schema) -> Iterator[bytes]:
    import pyarrow.parquet

    tap = _Tap()
    with pyarrow.parquet.ParquetWriter(tap, schema) as writer:
        for part in parts:
            writer.write_table(part.to_arrow().cast(schema))
            yield tap.drained()
    yield tap.drained()


def scored_text(rows: ScoredRows) -> str:
    beside = {"row": rows.places, "id": rows.ids}
    columns = {
        name: list(map(figure, each.to_pylist())) for name, each in beside.items() if each.null_count < len(each)
    }
    columns["score"] = [f"{score:.2f}" for score in rows.scores.values]
    reasons = pc.binary_join(rows.reasons(readable(rows.scores.reasons)), "; ")
    return aligned(columns | {"reason": list(map(printable, reasons.to_pylist()))}, last_is_text=True)
