"""The two spellings of weighted itemsets: `a b:7:3 4`, with an optional `:time`, and `a:3 b:4`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Ints, kernel
from rps_spark.patterns.rows import Rows, tidy
from rps_spark.reading.chunks import Problems
from rps_spark.reading.text.tokenizer import Tokens
from rps_spark.reading.values.numbers import invalid_utilities, parse_numbers, why_invalid
from rps_spark.reading.values.vocabulary import blame

MISSHAPEN, UNEVEN = 1, 2
_REASONS = {
    MISSHAPEN: "it is neither 'items:total:utilities' (a b:7:3 4) nor 'item:utility' pairs (a:3 b:4)",
    UNEVEN: "it does not have one utility for each item",
}


def read_utilities(tokens: Tokens, decimal: str | None, problems: Problems) -> tuple[Rows, pa.Array]:
    """The rows, and each one's time field as written. Adds the bad rows to `problems`."""
    words = tokens.words
    offsets, items, amounts, times, faults = _split(tokens.offsets, tokens.codes, pc.index(words, ":").as_py())
    for row in np.flatnonzero(faults).tolist():
        problems.setdefault(row, _REASONS[faults[row]])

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
def _split(offsets: Ints, codes: Codes, colon: int) -> tuple[Ints, Codes, Codes, Codes, Ints]:
    rows = len(offsets) - 1
    new_offsets, faults = np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
    items, amounts = np.empty(len(codes) // 2, np.int32), np.empty(len(codes) // 2, np.int32)
    times = np.full(rows, -1, np.int32)
    size = 0
    for row in range(rows):
        start, end = offsets[row], offsets[row + 1]
        # A label, already taken, is a negative code in front.
        start += codes[start] < 0
        colons, first_colon, in_pairs, broken = 0, end, (end - start) % 3 == 0, False
        for position in range(start, end):
            broken |= codes[position] < 0
            if codes[position] == colon:
                first_colon = min(first_colon, position)
                in_pairs &= position - start == 3 * colons + 1
                colons += 1
        count = first_colon - start
        if broken:
            faults[row] = MISSHAPEN
        elif in_pairs and 3 * colons == end - start:
            for position in range(start, end, 3):
                items[size], amounts[size] = codes[position], codes[position + 2]
                size += 1
        elif (
            colons not in (2, 3)
            or first_colon + 2 >= end
            or codes[first_colon + 1] == colon
            or codes[first_colon + 2] != colon
            or (colons == 3 and (codes[end - 2] != colon or end - 2 == first_colon + 2))
        ):
            faults[row] = MISSHAPEN
        elif end - 2 * (colons - 2) - (first_colon + 3) != count:
            faults[row] = UNEVEN
        else:
            for index in range(count):
                items[size], amounts[size] = codes[start + index], codes[first_colon + 3 + index]
                size += 1
            if colons == 3:
                times[row] = codes[end - 1]
        new_offsets[row + 1] = size
    return new_offsets, items[:size], amounts[:size], times, faults
