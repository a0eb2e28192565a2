"""Rows of items as flat columns. A pattern is a short row, so patterns are held the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, kernel


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r holds the items `vocabulary[codes[offsets[r]:offsets[r + 1]]]`.

    The vocabulary has no repeats, and no step holds an item twice. `utilities` and `step_starts`
    run beside `codes`; rows are sequences when there are `step_starts`, and one step otherwise.
    """

    offsets: Ints
    codes: Codes
    vocabulary: pa.Array
    utilities: Floats | None = None
    step_starts: Flags | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def size(self) -> int:
        """How many items all rows have."""
        return int(self.offsets[-1])

    @property
    def item_type(self) -> pa.DataType:
        return self.vocabulary.type

    @cached_property
    def norms(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def longest(self) -> int:
        return int(self.norms.max(initial=0))

    def total_utilities(self) -> Floats | None:
        if self.utilities is None:
            return None
        return np.bincount(np.repeat(np.arange(len(self)), self.norms), self.utilities, len(self)).astype(float)

    def sums_by_item(self, amounts: Floats) -> tuple[Floats, Flags]:
        """For each item, the sum of `amounts` over the rows that have it, and whether any has."""
        return _sums_by_item(self.offsets, self.codes, amounts, len(self.vocabulary))

    def take(self, rows: Ints) -> "Rows":
        offsets = offsets_of(self.norms[rows])
        codes, utilities, step_starts = (
            column if column is None else items_of(column, self.offsets, rows, offsets[-1])
            for column in (self.codes, self.utilities, self.step_starts)
        )
        return Rows(offsets, cast(Codes, codes), self.vocabulary, utilities, step_starts)

    def items_at(self, offsets: Ints, positions: Ints) -> "Rows":
        """New rows made of the items at `positions`."""
        return Rows(
            offsets,
            self.codes[positions],
            self.vocabulary,
            None if self.utilities is None else self.utilities[positions],
            None if self.step_starts is None else self.step_starts[positions],
        )

    def without_unused_items(self) -> "Rows":
        used = _used(self.codes, len(self.vocabulary))
        new_codes = np.cumsum(used, dtype=np.int32) - np.int32(1)
        return replace(self, codes=_renumbered(self.codes, new_codes), vocabulary=self.vocabulary.filter(used))

    def nest(self, values: pa.Array) -> pa.Array:
        """`values`, which run beside `codes`, as a list for each row: of lists, for sequences."""
        if self.step_starts is None:
            return pa.ListArray.from_arrays(self.offsets.astype(np.int32), values)
        step_offsets = np.append(np.flatnonzero(self.step_starts), len(self.codes))
        steps = pa.ListArray.from_arrays(step_offsets.astype(np.int32), values)
        return pa.ListArray.from_arrays(np.searchsorted(step_offsets, self.offsets).astype(np.int32), steps)

    def to_arrow(self) -> pa.Array:
        return self.nest(self.vocabulary.take(self.codes))


def no_rows(are_sequences: bool = False) -> Rows:
    step_starts = np.empty(0, np.bool_) if are_sequences else None
    return Rows(np.zeros(1, np.int64), np.empty(0, np.int32), pa.array([], pa.string()), None, step_starts)


def offsets_of(lengths: Ints) -> Ints:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def concatenate(parts: Sequence[Rows]) -> Rows:
    """All the rows of `parts`, over one vocabulary that holds only the items in use."""
    if len(parts) == 1:
        return parts[0].without_unused_items()
    used = [_used(part.codes, len(part.vocabulary)) for part in parts]
    vocabularies = [part.vocabulary.filter(flags) for part, flags in zip(parts, used, strict=True)]
    merged = pa.concat_arrays(_of_one_type(vocabularies)).dictionary_encode()
    places = np.zeros(sum(map(len, used)), np.int32)
    places[np.concatenate(used)] = merged.indices.to_numpy()
    new_codes = np.split(places, np.cumsum([len(flags) for flags in used]))
    utilities = [part.utilities for part in parts if part.utilities is not None]
    step_starts = [part.step_starts for part in parts if part.step_starts is not None]
    # Rows with no items do not show whether they would have utilities.
    has_utilities = utilities and all(part.utilities is not None or not len(part.codes) for part in parts)
    return Rows(
        offsets_of(np.concatenate([part.norms for part in parts])),
        np.concatenate([_renumbered(part.codes, codes) for codes, part in zip(new_codes, parts, strict=False)]),
        merged.dictionary,
        np.concatenate(utilities) if has_utilities else None,
        np.concatenate(step_starts) if step_starts else None,
    )


def _of_one_type(vocabularies: list[pa.Array]) -> list[pa.Array]:
    types = {vocabulary.type for vocabulary in vocabularies if len(vocabulary)} or {vocabularies[0].type}
    if len(types) > 1 and all(pa.types.is_integer(kind) for kind in types):
        types = {pa.int64()}
    elif len(types) > 1 and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in types):
        types = {pa.float64()}
    if len(types) > 1:
        raise mixed_item_types(*sorted(map(str, types))[:2])
    (common,) = types
    try:
        return [vocabulary.cast(common) if len(vocabulary) else pa.array([], common) for vocabulary in vocabularies]
    except pa.ArrowInvalid:
        # Two large ids would become one.
        raise mixed_item_types(*sorted({str(vocabulary.type) for vocabulary in vocabularies})[:2]) from None


def mixed_item_types(one: str, other: str, where: str = "") -> InputError:
    return InputError(
        f"{where}some items are of type {one} and others of type {other}. "
        "Give them all one type, for example by writing every item as a string."
    )


def tidy(
    offsets: Ints, codes: Codes, vocabulary: pa.Array, utilities: Floats | None = None, step_starts: Flags | None = None
) -> Rows:
    """Rows from raw columns, which are overwritten.

    Negative codes are dropped, and so are the steps that this leaves empty. An item repeated in a
    step is kept once, with its utilities added up.
    """
    new_offsets = _tidy(
        offsets,
        codes,
        len(vocabulary),
        np.empty(0) if utilities is None else utilities,
        np.empty(0, np.bool_) if step_starts is None else step_starts,
    )
    size = new_offsets[-1]
    return Rows(
        new_offsets,
        codes[:size],
        vocabulary,
        None if utilities is None else utilities[:size],
        None if step_starts is None else step_starts[:size],
    )


@kernel
def _tidy(offsets: Ints, codes: Codes, vocabulary_size: int, utilities: Floats, step_starts: Flags) -> Ints:
    weighted, stepped = len(utilities) > 0, len(step_starts) > 0
    new_offsets = np.zeros(len(offsets), np.int64)
    # One past where each item was last kept, so that zero means never.
    kept_until = np.zeros(vocabulary_size, np.int64)
    size = 0
    for row in range(len(offsets) - 1):
        step_start = size
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            if stepped and step_starts[position]:
                step_start = size
            code = codes[position]
            if code < 0:
                continue
            if kept_until[np.uint32(code)] > step_start:
                if weighted:
                    utilities[kept_until[code] - 1] += utilities[position]
                continue
            codes[np.uint64(size)] = code
            if weighted:
                utilities[size] = utilities[position]
            if stepped:
                step_starts[size] = size == step_start
            size += 1
            kept_until[np.uint32(code)] = size
        new_offsets[row + 1] = size
    return new_offsets


@kernel
def items_of(column: Any, offsets: Ints, rows: Ints, size: int) -> Any:
    taken, filled = np.empty(size, column.dtype), np.uint64(0)
    for row in rows:
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            taken[filled] = column[position]
            filled += np.uint64(1)
    return taken


@kernel
def _used(codes: Codes, vocabulary_size: int) -> Flags:
    used = np.zeros(vocabulary_size, np.bool_)
    for code in codes:
        used[np.uint32(code)] = True
    return used


@kernel
def _renumbered(codes: Codes, new_codes: Codes) -> Codes:
    renumbered = np.empty(len(codes), np.int32)
    for position in range(len(codes)):
        renumbered[position] = new_codes[np.uint32(codes[position])]
    return renumbered


@kernel
def _sums_by_item(offsets: Ints, codes: Codes, amounts: Floats, vocabulary_size: int) -> tuple[Floats, Flags]:
    sums, last_row = np.zeros(vocabulary_size), np.full(vocabulary_size, -1)
    for row in range(len(offsets) - 1):
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            code = np.uint32(codes[position])
            sums[code] += amounts[row] * (last_row[code] != row)
            last_row[code] = row
    return sums, last_row >= 0
