"""The columns that kept rows hold beside their items, for later questions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.deferred_rows import CellReader

_MOST_PIECES = 64


@dataclass(frozen=True, eq=False)
class KeptColumns:
    """Row r has the values in row `rows[r]` of the pieces laid end to end.

    A batch replaces few of the kept rows, so the values are copied only when that frees memory.

    reader: if the pieces are the cells of deferred rows, what reads their numbers. They then have one schema.
    """

    pieces: tuple[pa.Table, ...]
    rows: Ints
    reader: CellReader | None = None

    @staticmethod
    def of(table: pa.Table, reader: CellReader | None = None) -> "KeptColumns":
        return KeptColumns((table,), np.arange(len(table)), reader)

    @staticmethod
    def concatenate(parts: Sequence["KeptColumns"]) -> "KeptColumns":
        """Copy the values of some parts into one piece."""
        parts = [part._read() for part in parts]
        starts = np.cumsum([0, *(sum(map(len, part.pieces)) for part in parts[:-1])])
        pieces = tuple(piece for part in parts for piece in part.pieces)
        rows = np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=True)])
        return KeptColumns.of(KeptColumns(pieces, rows).table().combine_chunks())

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptColumns.of, (self.table(),)

    def take(self, indexes: Ints) -> "KeptColumns":
        return KeptColumns(self.pieces, self.rows[indexes], self.reader)

    def followed_by(self, other: "KeptColumns") -> "KeptColumns":
        if self.reader != other.reader or (self.reader and self.pieces[0].schema != other.pieces[0].schema):
            return self._read().followed_by(other._read())
        held = sum(map(len, self.pieces))
        both = KeptColumns(self.pieces + other.pieces, np.concatenate([self.rows, other.rows + held]), self.reader)
        is_wasteful = held > 3 * len(self.rows) or len(both.pieces) > _MOST_PIECES
        return both.compacted() if is_wasteful else both

    def compacted(self) -> "KeptColumns":
        """Return the same values, without those of other rows."""
        return KeptColumns.of(self._cells(), self.reader)

    def table(self) -> pa.Table:
        """Copy the values, row by row, of the columns that every piece has."""
        return self.reader.values(self._cells()) if self.reader else self._cells()

    def _read(self) -> "KeptColumns":
        return KeptColumns.of(self.table()) if self.reader else self

    def _cells(self) -> pa.Table:
        runs = [pa.concat_tables(alike) for _, alike in groupby(self.pieces, key=lambda piece: piece.schema)]
        if len(runs) == 1:
            return runs[0].take(self.rows)
        shared = set.intersection(*(set(run.column_names) for run in runs))
        names = [name for name in runs[0].column_names if name in shared]
        columns = {name: _joined([run[name] for run in runs]).take(self.rows) for name in names}
        return pa.table(columns)


def _joined(parts: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Join one column's parts, which files of different formats may have given different types."""
    kinds = {part.type for part in parts if part.null_count < len(part)} or {parts[0].type}
    kind = _common_type(kinds)
    return pa.chunked_array([chunk for part in parts for chunk in _as_type(part, kind).chunks], kind)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    if len(kinds) == 1:
        return next(iter(kinds))
    if all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds):
        return pa.int64()
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        return pa.float64()
    # Untyped cells, as in a CSV file, are compared as whatever a condition compares them with.
    return pa.binary()


def _as_type(values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), kind)])
    if kind == pa.binary() and values.type != kind:
        values = values.cast(pa.string())
    return values.cast(kind, safe=False)
