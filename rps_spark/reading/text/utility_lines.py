"""The two spellings of weighted itemsets: `a b:7:3 4`, with an optional `:time`, and `a:3 b:4`."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Ints, borrowing, kernel
from rps_spark.patterns.rows import Rows, tidy
from rps_spark.reading.text.tokenizer import Tokens
from rps_spark.values.numbers import invalid_utilities, parse_numbers, why_invalid
from rps_spark.values.vocabulary import Problems, blame

# What a line is.
PAIRS, LISTS, LISTS_WITH_TIME, MISSHAPEN, UNEVEN = range(5)
_REASONS = {
    MISSHAPEN: "it is neither 'items:total:utilities' (a b:7:3 4) nor 'item:utility' pairs (a:3 b:4)",
    UNEVEN: "it does not have one utility for each item",
}


class _Parts(NamedTuple):
    """The codes of the lines' words, by what they stand for. Row r has the items `items[offsets[r]:offsets[r + 1]]`."""

    offsets: Ints
    items: Codes
    amounts: Codes
    """For each item."""
    times: Codes
    """For each row, or -1."""
    spellings: Ints
    """What each row's line is. A bad one has no items."""


def read_utilities(tokens: Tokens, decimal: str | None, problems: Problems) -> tuple[Rows, pa.Array]:
    """Return the rows, and each one's time field as written. Add the bad rows to `problems`."""
    words = tokens.words
    offsets, items, amounts, times, spellings = _split(tokens.offsets, tokens.codes, pc.index(words, ":").as_py())
    for row in np.flatnonzero(spellings >= MISSHAPEN).tolist():
        problems.setdefault(row, _REASONS[spellings[row]])

    is_amount = np.zeros(len(words), np.bool_)
    is_amount[amounts] = True
    values = np.zeros(len(words))
    values[is_amount] = parse_numbers(words.filter(is_amount), decimal)
    utilities = values.take(amounts)
    if invalid_utilities(values).any():
        invalid = np.flatnonzero(invalid_utilities(utilities))
        blame(problems, offsets, invalid, lambda at: why_invalid(utilities[at], words[amounts[at]].as_py()))
        utilities[invalid] = 0
    return tidy(offsets, items, words, utilities), words.take(pa.array(times, mask=times < 0))


@kernel
def _split(offsets: Ints, codes: Codes, colon: int) -> _Parts:
    """Sort the words of each row into items, amounts and time. `colon` is the code of that word."""
    rows = len(offsets) - 1
    item_offsets = np.zeros(rows + 1, np.int64)
    items = np.empty(len(codes) // 2, np.int32)
    amounts = np.empty(len(codes) // 2, np.int32)
    times = np.full(rows, -1, np.int32)
    spellings = np.empty(rows, np.int64)
    size = 0
    for row in range(rows):
        start = offsets[row]
        end = offsets[row + 1]
        # A label, already taken, is a negative code in front.
        if codes[start] < 0:
            start += 1
        spelling, first_colon = _spelling_of(codes, start, end, colon)
        if spelling == PAIRS:
            for position in range(start, end, 3):
                items[size] = codes[position]
                amounts[size] = codes[position + 2]
                size += 1
        elif spelling in (LISTS, LISTS_WITH_TIME):
            for index in range(first_colon - start):
                items[size] = codes[start + index]
                amounts[size] = codes[first_colon + 3 + index]
                size += 1
        if spelling == LISTS_WITH_TIME:
            times[row] = codes[end - 1]
        spellings[row] = spelling
        item_offsets[row + 1] = size
    return _Parts(item_offsets, items[:size], amounts[:size], times, spellings)


@borrowing
def _spelling_of(codes: Codes, start: int, end: int, colon: int) -> tuple[int, int]:
    """Tell what the line with the words `codes[start:end]` is, and where its first colon stands."""
    colons = 0
    first_colon = end
    is_in_pairs = True
    has_bad_word = False
    for position in range(start, end):
        has_bad_word |= codes[position] < 0
        if codes[position] == colon:
            first_colon = min(first_colon, position)
            is_in_pairs &= position - start == 3 * colons + 1
            colons += 1
    if has_bad_word:
        return MISSHAPEN, first_colon
    if is_in_pairs and 3 * colons == end - start:
        return PAIRS, first_colon

    # The total stands alone between the first two colons, and a time alone after the third.
    first_amount = first_colon + 3
    has_time = colons == 3
    amounts_end = end - 2 if has_time else end
    if colons not in (2, 3) or first_amount > amounts_end:
        return MISSHAPEN, first_colon
    if codes[first_colon + 1] == colon or codes[first_colon + 2] != colon or (has_time and codes[end - 2] != colon):
        return MISSHAPEN, first_colon
    if amounts_end - first_amount != first_colon - start:
        return UNEVEN, first_colon
    return LISTS_WITH_TIME if has_time else LISTS, first_colon
