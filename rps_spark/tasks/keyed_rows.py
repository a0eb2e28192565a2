"""Checked rows with their keys, in a form that can be joined, split by key and sent to another process."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Ints, Words, in_place
from rps_spark.patterns.counting_sort import counting_order
from rps_spark.patterns.hashing import FNV_PRIME, hash_text, mixed
from rps_spark.patterns.rows import Columns, Rows, concatenate, offsets_of
from rps_spark.reading.chunks import Origin, ParsedRows
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.values.items import Text, column_of

_ORIGIN = Origin("the rows of a key")


@dataclass(frozen=True)
class KeyedRows:
    """Rows that count, and all that a task may read beside them.

    numbers: by name, those arrays of `CheckedRows` that the rows have, each with an entry for each row.
    kind: a tally of no rows, which says what kind these are.
    """

    rows: Rows
    keys: Text
    numbers: dict[str, np.ndarray]
    labels: pa.Array | None
    columns: KeptColumns | None
    kind: Tally

    @staticmethod
    def of(chunk: CheckedRows, columns: KeptColumns | None = None) -> "KeyedRows":
        """Take the rows of a chunk that has some, with any `columns` to keep. With no --by, all have the empty key."""
        codes, words = chunk.parsed.keys or Text(np.zeros(len(chunk.parsed.rows), np.int32), pa.array([""]))
        arrays = {
            "log_weights": chunk.log_weights,
            "positions": chunk.positions if len(chunk.positions) else None,
            "times": chunk.times,
            "in_target": chunk.in_target,
            "amounts": chunk.amounts,
        }
        numbers = {name: values for name, values in arrays.items() if values is not None}
        keys = Text(codes[chunk.indexes], words)
        return KeyedRows(chunk.rows, keys, numbers, chunk.labels, columns, chunk.tally.of_rows(0))

    @staticmethod
    def concatenate(parts: Sequence["KeyedRows"]) -> "KeyedRows":
        first = parts[0]
        if len(parts) == 1:
            return first
        # The tallies first, since they refuse rows that do not go together.
        kind = reduce(Tally.merge, (part.kind for part in parts))
        keys = concatenate([_as_rows(part.keys) for part in parts])
        columns = [part.columns for part in parts if part.columns]
        return KeyedRows(
            concatenate([part.rows for part in parts]),
            Text(keys.codes, keys.vocabulary),
            {name: np.concatenate([part.numbers[name] for part in parts]) for name in first.numbers},
            None if first.labels is None else pa.concat_arrays([part.labels for part in parts]),
            KeptColumns.concatenate(columns) if len(columns) == len(parts) else None,
            kind,
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        """The room that they take, in cells: one for each item, and a few for each row."""
        return self.rows.size + 4 * len(self)

    def take(self, indexes: Ints) -> "KeyedRows":
        return KeyedRows(
            self.rows.take(indexes),
            Text(self.keys.codes[indexes], self.keys.words),
            {name: values[indexes] for name, values in self.numbers.items()},
            None if self.labels is None else self.labels.take(indexes),
            self.columns.take(indexes) if self.columns else None,
            self.kind,
        )

    def compacted(self) -> "KeyedRows":
        """Return these rows without the items, keys and cells of the others that they were taken from."""
        keys = _as_rows(self.keys).without_unused_items()
        columns = self.columns.compacted() if self.columns else None
        return replace(
            self, rows=self.rows.without_unused_items(), keys=Text(keys.codes, keys.vocabulary), columns=columns
        )

    def by_group(self, group_of_key: Ints) -> Iterator[tuple[int, Ints]]:
        """Give each group of keys that has rows with the indexes of those, in their order."""
        groups = group_of_key[self.keys.codes]
        counts = np.bincount(groups)
        order = counting_order(groups, counts)
        offsets = offsets_of(counts)
        for group in np.flatnonzero(counts).tolist():
            yield group, order[offsets[group] : offsets[group + 1]]

    def by_key(self) -> Iterator[tuple[str, "RowsOfKey"]]:
        """Give each key with its rows, unless it has none."""
        keys = self.keys.words.to_pylist()
        hashes = self._key_hashes().tolist()
        for code, indexes in self.by_group(np.arange(len(keys))):
            yield keys[code], RowsOfKey(self, indexes, hashes[code])

    def _key_hashes(self) -> Words:
        """Hash the rows of each key in their order, by their items, weights and times."""
        numbers = self.numbers["log_weights"].view(np.uint64)
        if "times" in self.numbers:
            numbers = numbers * FNV_PRIME + self.numbers["times"].view(np.uint64)
        item_hashes = hash_text(self.rows.vocabulary.cast(pa.string()))
        hashes = np.zeros(len(self.keys.words), np.uint64)
        _hash_by_key(self.rows.columns(), item_hashes, numbers, self.keys.codes.astype(np.int32, copy=False), hashes)
        return hashes

    def as_chunk(self) -> CheckedRows:
        """Return these rows as a task takes them."""
        indexes = np.arange(len(self))
        table = self.columns.table() if self.columns else None
        cells = {name: column_of(table, name) for name in table.column_names} if table else {}
        beside: dict[str, Any] = {name: self.numbers.get(name) for name in ("times", "in_target", "amounts")}
        parsed = ParsedRows(_ORIGIN, self.rows, indexes, len(self), str, {}, labels=self.labels, cells=cells, **beside)
        positions = self.numbers.get("positions", indexes[:0])
        tally = self.kind.of_rows(len(self))
        return CheckedRows(parsed, indexes, self.rows, self.numbers["log_weights"], {}, tally, False, None, positions)


class RowsOfKey(NamedTuple):
    """One key's rows, as `indexes` among those of all keys, and a hash of them."""

    among: KeyedRows
    indexes: Ints
    row_hash: int

    @property
    def size(self) -> int:
        """The number of their items."""
        return int(self.among.rows.norms[self.indexes].sum())

    def taken(self) -> KeyedRows:
        return self.among.take(self.indexes)


def _as_rows(keys: Text) -> Rows:
    """Return a row of one item for each key, so that keys are renumbered as items are."""
    return Rows(offsets_of(np.ones(len(keys.codes), np.int64)), keys.codes.astype(np.int32), keys.words)


@in_place
def _hash_by_key(rows: Columns, item_hashes: Words, numbers: Words, keys: Codes, hashes: Words) -> None:
    offsets, codes, _ = rows
    for row in range(len(keys)):
        of_row = numbers[row]
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            of_row = of_row * FNV_PRIME + item_hashes[np.uint32(codes[position])]
        key = np.uint32(keys[row])
        hashes[key] = mixed(hashes[key] ^ mixed(of_row))
