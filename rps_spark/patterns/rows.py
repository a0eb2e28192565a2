"""Rows of items as flat columns. A pattern is a short row, so patterns are held the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, in_place, kernel, prefetch

# Scattered rows are asked for so far ahead that they have come from memory when they are copied.
_ROWS_AHEAD = 16


class Columns(NamedTuple):
    """The items of `Rows` in a form that a kernel can take. For itemsets, `step_starts` is empty."""

    offsets: Ints
    codes: Codes
    step_starts: Flags


@dataclass(frozen=True, eq=False)
class SizedRows:
    """Rows of which only the lengths are known. `offsets` (rows + 1,) counts the items before each."""

    offsets: Ints

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def size(self) -> int:
        """The number of items in all the rows together."""
        return int(self.offsets[-1])

    @cached_property
    def norms(self) -> Ints:
        """The number of items in each row."""
        return np.diff(self.offsets)

    @cached_property
    def longest(self) -> int:
        return int(self.norms.max(initial=0))


@dataclass(frozen=True, eq=False)
class Rows(SizedRows):
    """A batch of itemsets or sequences. Row r holds the items `vocabulary[codes[offsets[r]:offsets[r + 1]]]`.

    codes: (items,) each item as an index into `vocabulary`. No step holds an item twice.
    vocabulary: the items' values, without repeats.
    utilities: (items,) each item's utility, if rows have them.
    step_starts: (items,) whether each item opens a step, if rows are sequences. An itemset is one step.
    """

    codes: Codes
    vocabulary: pa.Array
    utilities: Floats | None = None
    step_starts: Flags | None = None

    @property
    def item_type(self) -> pa.DataType:
        return self.vocabulary.type

    def itemised(self) -> "Rows":
        """Return these rows. Deferred ones make their items here."""
        return self

    def columns(self) -> Columns:
        step_starts = np.empty(0, np.bool_) if self.step_starts is None else self.step_starts
        return Columns(self.offsets, self.codes, step_starts)

    def step_offsets(self) -> Ints:
        """Return where each step starts in `codes`, and then where the last one ends."""
        if self.step_starts is None:
            return self.offsets
        return np.append(np.flatnonzero(self.step_starts), len(self.codes))

    def total_utilities(self) -> Floats | None:
        """Return the sum of each row's utilities, if rows have them."""
        return None if self.utilities is None else _sums_by_row(self.offsets, self.utilities)

    def sums_by_item(self, amounts: Floats) -> tuple[Floats, Flags]:
        """Return, for each item of the vocabulary, the sum of `amounts` over its rows, and whether it has any."""
        sums = np.zeros(len(self.vocabulary))
        last_row = np.full(len(self.vocabulary), -1)
        _sum_by_item(self.offsets, self.codes, amounts, sums, last_row)
        return sums, last_row >= 0

    def take(self, rows: Ints) -> "Rows":
        starts = np.empty(len(rows), np.int64)
        offsets = np.zeros(len(rows) + 1, np.int64)
        _locate(self.offsets, rows, starts, offsets)

        def taken(column: Any) -> Any:
            if column is None:
                return None
            items = np.empty(offsets[-1], column.dtype)
            _gather(column, starts, offsets, items)
            return items

        return Rows(offsets, taken(self.codes), self.vocabulary, taken(self.utilities), taken(self.step_starts))

    def items_at(self, offsets: Ints, positions: Ints) -> "Rows":
        """Make new rows, with the given `offsets`, of the items at `positions` in `codes`."""
        return Rows(
            offsets,
            self.codes[positions],
            self.vocabulary,
            None if self.utilities is None else self.utilities[positions],
            None if self.step_starts is None else self.step_starts[positions],
        )

    def without_unused_items(self) -> "Rows":
        used = _used(self.codes, len(self.vocabulary))
        if used.all():
            return replace(self, codes=self.codes.copy())
        new_codes = np.cumsum(used, dtype=np.int32) - np.int32(1)
        codes = np.empty(len(self.codes), np.int32)
        _renumber(self.codes, new_codes, codes)
        return replace(self, codes=codes, vocabulary=self.vocabulary.take(np.flatnonzero(used)))

    def nest(self, values: pa.Array) -> pa.Array:
        """Group `values`, one for each item, into a list for each row. A sequence becomes a list of lists."""
        if self.step_starts is None:
            return pa.ListArray.from_arrays(self.offsets.astype(np.int32), values)
        step_offsets = self.step_offsets()
        steps = pa.ListArray.from_arrays(step_offsets.astype(np.int32), values)
        first_steps = np.searchsorted(step_offsets, self.offsets)
        return pa.ListArray.from_arrays(first_steps.astype(np.int32), steps)

    def to_arrow(self) -> pa.Array:
        return self.nest(self.vocabulary.take(self.codes))


def no_rows(are_sequences: bool = False) -> Rows:
    step_starts = np.empty(0, np.bool_) if are_sequences else None
    return Rows(np.zeros(1, np.int64), np.empty(0, np.int32), pa.array([], pa.string()), None, step_starts)


def offsets_of(lengths: Ints) -> Ints:
    """Return where each of these lengths starts when they are laid end to end, and then their total."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def concatenate(parts: Sequence[Rows]) -> Rows:
    """Join the rows of `parts`, over one vocabulary that holds only the items in use."""
    if len(parts) == 1:
        return parts[0].without_unused_items()
    vocabulary, codes = _shared_vocabulary(parts)
    utilities = [part.utilities for part in parts if part.utilities is not None]
    step_starts = [part.step_starts for part in parts if part.step_starts is not None]
    # Rows with no items do not show whether they would have utilities.
    some_lack_utilities = any(part.utilities is None and len(part.codes) for part in parts)
    return Rows(
        offsets_of(np.concatenate([part.norms for part in parts])),
        codes,
        vocabulary,
        np.concatenate(utilities) if utilities and not some_lack_utilities else None,
        np.concatenate(step_starts) if step_starts else None,
    )


def _shared_vocabulary(parts: Sequence[Rows]) -> tuple[pa.Array, Codes]:
    """Return a vocabulary of the items that `parts` use, and all their items as codes in it."""
    used = [_used(part.codes, len(part.vocabulary)) for part in parts]
    vocabularies = [part.vocabulary.filter(flags) for part, flags in zip(parts, used, strict=True)]
    merged = pa.concat_arrays(_of_one_type(vocabularies)).dictionary_encode()

    # The new code of each entry of each old vocabulary, end to end.
    bounds = np.cumsum([len(flags) for flags in used])
    new_codes = np.zeros(bounds[-1], np.int32)
    new_codes[np.concatenate(used)] = merged.indices.to_numpy()
    by_part = np.split(new_codes, bounds[:-1])
    ends = np.cumsum([len(part.codes) for part in parts])
    codes = np.empty(ends[-1], np.int32)
    for part, own, target in zip(parts, by_part, np.split(codes, ends[:-1]), strict=True):
        _renumber(part.codes, own, target)
    return merged.dictionary, codes


def _of_one_type(vocabularies: list[pa.Array]) -> list[pa.Array]:
    common = _common_type(vocabularies)
    try:
        return [vocabulary.cast(common) if len(vocabulary) else pa.array([], common) for vocabulary in vocabularies]
    except pa.ArrowInvalid:
        # Two large ids would become one.
        names = sorted({str(vocabulary.type) for vocabulary in vocabularies})
        raise mixed_item_types(names[0], names[1]) from None


def _common_type(vocabularies: list[pa.Array]) -> pa.DataType:
    """Return a type that holds the items of all the vocabularies. Only numbers may differ in type."""
    types = {vocabulary.type for vocabulary in vocabularies if len(vocabulary)}
    if not types:
        return vocabularies[0].type
    if len(types) == 1:
        return types.pop()
    if all(pa.types.is_integer(kind) for kind in types):
        return pa.int64()
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in types):
        return pa.float64()
    names = sorted(map(str, types))
    raise mixed_item_types(names[0], names[1])


def mixed_item_types(one: str, other: str, where: str = "") -> InputError:
    return InputError(
        f"{where}some items are of type {one} and others of type {other}. "
        "Give them all one type, for example by writing every item as a string."
    )


def tidy(
    offsets: Ints, codes: Codes, vocabulary: pa.Array, utilities: Floats | None = None, step_starts: Flags | None = None
) -> Rows:
    """Make valid rows from raw columns, which are overwritten.

    Negative codes are dropped, and so are the steps that this leaves empty. An item repeated in a
    step is kept once, with its utilities added up.
    """
    new_offsets = np.zeros(len(offsets), np.int64)
    _tidy(
        offsets,
        codes,
        np.empty(0) if utilities is None else utilities,
        np.empty(0, np.bool_) if step_starts is None else step_starts,
        np.zeros(len(vocabulary), np.int64),
        new_offsets,
    )
    size = new_offsets[-1]
    return Rows(
        new_offsets,
        codes[:size],
        vocabulary,
        None if utilities is None else utilities[:size],
        None if step_starts is None else step_starts[:size],
    )


@in_place
def _tidy(
    offsets: Ints, codes: Codes, utilities: Floats, step_starts: Flags, kept_until: Ints, new_offsets: Ints
) -> None:
    """Move the items that stay to the front of the columns, and fill in the rows' `new_offsets`.

    `kept_until` notes one past where each item was last kept, and starts as zeros.
    """
    has_utilities = len(utilities) > 0
    has_steps = len(step_starts) > 0
    size = 0
    for row in range(len(offsets) - 1):
        step_start = size
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            if has_steps and step_starts[position]:
                step_start = size
            code = codes[position]
            if code < 0:
                continue
            if kept_until[np.uint32(code)] > step_start:
                if has_utilities:
                    utilities[kept_until[code] - 1] += utilities[position]
                continue
            codes[np.uint64(size)] = code
            if has_utilities:
                utilities[size] = utilities[position]
            if has_steps:
                step_starts[size] = size == step_start
            size += 1
            kept_until[np.uint32(code)] = size
        new_offsets[row + 1] = size


@in_place
def _locate(offsets: Ints, rows: Ints, starts: Ints, new_offsets: Ints) -> None:
    """Fill in where the `rows` start, and the offsets that they have when laid end to end."""
    for index in range(len(rows)):
        starts[index] = offsets[rows[index]]
        new_offsets[index + 1] = new_offsets[index] + offsets[rows[index] + 1] - starts[index]


@in_place
def _gather(column: Any, starts: Ints, offsets: Ints, items: Any) -> None:
    """Fill `items`, whose rows have these `offsets`, with the entries of `column` from each of the `starts` on."""
    for row in range(len(starts)):
        ahead = min(row + _ROWS_AHEAD, len(starts) - 1)
        prefetch(column, starts[ahead])
        prefetch(column, starts[ahead] + offsets[ahead + 1] - offsets[ahead] - 1)
        source = np.uint64(starts[row])
        target = np.uint64(offsets[row])
        for index in range(np.uint64(offsets[row + 1] - offsets[row])):
            items[target + index] = column[source + index]


def _used(codes: Codes, vocabulary_size: int) -> Flags:
    used = np.zeros(vocabulary_size, np.bool_)
    _mark(codes, used)
    return used


@in_place
def _mark(codes: Codes, used: Flags) -> None:
    for code in codes:
        used[np.uint32(code)] = True


@in_place
def _renumber(codes: Codes, new_codes: Codes, renumbered: Codes) -> None:
    for position in range(len(codes)):
        renumbered[position] = new_codes[np.uint32(codes[position])]


@kernel
def _sums_by_row(offsets: Ints, values: Floats) -> Floats:
    sums = np.empty(len(offsets) - 1)
    for row in range(len(sums)):
        total = 0.0
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += values[position]
        sums[row] = total
    return sums


@in_place
def _sum_by_item(offsets: Ints, codes: Codes, amounts: Floats, sums: Floats, last_row: Ints) -> None:
    for row in range(len(offsets) - 1):
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            code = np.uint32(codes[position])
            # An item counts once in a row. A branch on that would often be mispredicted in sequences.
            sums[code] += amounts[row] * (last_row[code] != row)
            last_row[code] = row
