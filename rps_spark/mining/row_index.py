"""Rows arranged for a search: only the chosen items, each step's in one order, and where each item occurs."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, kernel
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.weighted_rows import WeightedRows

NO_LIMIT = 1 << 40


class RowIndex(NamedTuple):
    """Within a step, codes fall. With the commonest item as 0, a pattern so starts at its rarest, in few rows."""

    offsets: Ints
    codes: Codes
    row_of: Codes
    step_of: Codes
    """Counted from 0 in each row, with the steps that none of the chosen items is in."""
    utilities: Floats
    posting_offsets: Ints
    postings: Codes
    """The positions of one item after another."""
    weights: Floats
    are_sequences: bool
    reach: int
    """How many steps later a pattern's next step may come."""

    @staticmethod
    def of(weighted: WeightedRows, vocabulary: pa.Array, max_gap: int | None) -> "RowIndex":
        rows = weighted.rows
        columns = _arrange(
            rows.offsets,
            codes_in(rows, vocabulary),
            np.empty(0, np.bool_) if rows.step_starts is None else rows.step_starts,
            np.empty(0) if rows.utilities is None else rows.utilities,
            len(vocabulary),
        )
        return RowIndex(
            *columns, weighted.weights, rows.step_starts is not None, NO_LIMIT if max_gap is None else max_gap + 1
        )


@kernel
def _arrange(
    offsets: Ints, codes: Codes, step_starts: Flags, utilities: Floats, vocabulary_size: int
) -> tuple[Ints, Codes, Codes, Codes, Floats, Ints, Codes]:
    counts = np.zeros(vocabulary_size + 1, np.int64)
    for code in codes:
        counts[np.uint32(code + 1)] += 1
    posting_offsets = np.cumsum(counts) - counts[0]
    size, next_posting = posting_offsets[-1], posting_offsets.copy()
    new_offsets, amounts = np.zeros(len(offsets), np.int64), np.empty(size if len(utilities) else 0)
    row_of, step_of, postings = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    filled = 0
    for row in range(len(offsets) - 1):
        step, step_start = 0, filled
        for position in range(offsets[row], offsets[row + 1]):
            if len(step_starts) and position > offsets[row] and step_starts[position]:
                step, step_start = step + 1, filled
            code = codes[np.uint64(position)]
            if code >= 0:
                slot = np.uint64(next_posting[np.uint32(code)])
                next_posting[np.uint32(code)] += 1
                postings[slot], row_of[np.uint64(filled)], step_of[np.uint64(filled)] = step_start, row, step
                if len(utilities):
                    amounts[slot] = utilities[position]
                filled += 1
        new_offsets[row + 1] = filled

    # Dealing the postings back to their steps, an item at a time, sorts every step.
    new_codes, new_utilities, dealt = np.empty(size, np.int32), np.empty(len(amounts)), np.zeros(size, np.int32)
    for item in range(vocabulary_size - 1, -1, -1):
        for posting in range(np.uint64(posting_offsets[item]), np.uint64(posting_offsets[item + 1])):
            first = np.uint32(postings[posting])
            place = np.uint32(first + dealt[first])
            dealt[first] += 1
            new_codes[place], postings[posting] = item, place
            if len(amounts):
                new_utilities[place] = amounts[posting]
    return new_offsets, new_codes, row_of, step_of, new_utilities, posting_offsets, postings
