"""Rows arranged for a search: only the chosen items, each step's in one order, and where each item occurs."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.item_bitmaps import ItemBitmaps
from rps_spark.patterns.compiled import Codes, Floats, Ints, in_place, inlined
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.rows import Columns, offsets_of
from rps_spark.patterns.weighted_rows import WeightedRows

NO_LIMIT = 1 << 40


class RowIndex(NamedTuple):
    """Rows with an inverted index. A position is an index into `codes`.

    Within a step, codes fall. The commonest item is 0, so a pattern starts at its rarest item, which few rows have.

    offsets: (rows + 1,) where each row's positions start.
    codes, row_of, step_of: (positions,) the item, the row and the step at each position. Steps count from 0 in each
        row, and those that have none of the chosen items count too.
    utilities: (positions,), or empty if the rows have none.
    posting_offsets: (items + 1,) where each item's postings start.
    postings: (positions,) the ascending positions of one item after another.
    weights: (rows,) how many rows each stands for.
    reach: how many steps later a pattern's next step may come, or NO_LIMIT.
    bitmaps: those of the common items, for itemsets without utilities.
    """

    offsets: Ints
    codes: Codes
    row_of: Codes
    step_of: Codes
    utilities: Floats
    posting_offsets: Ints
    postings: Codes
    weights: Floats
    are_sequences: bool
    reach: int
    bitmaps: ItemBitmaps

    @staticmethod
    def of(weighted: WeightedRows, vocabulary: pa.Array, max_gap: int | None) -> "RowIndex":
        """Index the items of `vocabulary`, whose order gives them their codes."""
        rows = weighted.rows
        columns = rows.columns()._replace(codes=codes_in(rows, vocabulary))
        utilities = np.empty(0) if rows.utilities is None else rows.utilities
        posting_offsets = _posting_offsets(columns.codes, len(vocabulary))
        size = posting_offsets[-1]
        index = RowIndex(
            offsets=np.zeros(len(rows) + 1, np.int64),
            codes=np.empty(size, np.int32),
            row_of=np.empty(size, np.int32),
            step_of=np.empty(size, np.int32),
            utilities=np.empty(size if len(utilities) else 0),
            posting_offsets=posting_offsets,
            postings=np.empty(size, np.int32),
            weights=weighted.weights,
            are_sequences=rows.step_starts is not None,
            reach=NO_LIMIT if max_gap is None else max_gap + 1,
            bitmaps=ItemBitmaps.none(),
        )
        posting_utilities = np.empty_like(index.utilities)
        _post_steps(columns, utilities, index, posting_offsets.copy(), posting_utilities)
        _deal_postings(index, posting_utilities, np.zeros(size, np.int32))
        if index.are_sequences or len(utilities):
            return index
        return index._replace(bitmaps=ItemBitmaps.of(posting_offsets, index.postings, index.row_of, index.weights))


@inlined
def item_count(index: RowIndex) -> int:
    return len(index.posting_offsets) - 1


@inlined
def postings_of(index: RowIndex, code: int) -> Codes:
    """Return the ascending positions of one item."""
    return index.postings[index.posting_offsets[code] : index.posting_offsets[code + 1]]


def _posting_offsets(codes: Codes, items: int) -> Ints:
    # The first count is of the code -1, which stands for all the items that were not chosen.
    counts = np.zeros(items + 1, np.int64)
    _count_codes(codes, counts)
    return offsets_of(counts[1:])


@in_place
def _count_codes(codes: Codes, counts: Ints) -> None:
    for code in codes:
        counts[np.uint32(code + 1)] += 1


@in_place
def _post_steps(
    rows: Columns, utilities: Floats, index: RowIndex, next_posting: Ints, posting_utilities: Floats
) -> None:
    """Fill in the index's `offsets`, `row_of` and `step_of`, and post each item at the first position of its step.

    `next_posting` starts as a copy of the index's `posting_offsets`. `posting_utilities` gets each posting's utility.
    """
    offsets, codes, step_starts = rows
    filled = 0
    for row in range(len(offsets) - 1):
        step = 0
        step_start = filled
        for position in range(offsets[row], offsets[row + 1]):
            if len(step_starts) and position > offsets[row] and step_starts[position]:
                step += 1
                step_start = filled
            code = codes[np.uint64(position)]
            if code >= 0:
                posting = np.uint64(next_posting[np.uint32(code)])
                next_posting[np.uint32(code)] += 1
                index.postings[posting] = step_start
                index.row_of[np.uint64(filled)] = row
                index.step_of[np.uint64(filled)] = step
                if len(utilities):
                    posting_utilities[posting] = utilities[position]
                filled += 1
        index.offsets[row + 1] = filled


@in_place
def _deal_postings(index: RowIndex, posting_utilities: Floats, taken: Codes) -> None:
    """Give each posting a position of its own in its step, and fill in the index's `codes` and `utilities`.

    The items take turns from the highest code down, which sorts every step. `taken` starts as zeros, and counts at the
    first position of each step how many of its positions are taken.
    """
    for code in range(item_count(index) - 1, -1, -1):
        for posting in range(np.uint64(index.posting_offsets[code]), np.uint64(index.posting_offsets[code + 1])):
            step_start = np.uint32(index.postings[posting])
            position = np.uint32(step_start + taken[step_start])
            taken[step_start] += 1
            index.codes[position] = code
            index.postings[posting] = position
            if len(posting_utilities):
                index.utilities[position] = posting_utilities[posting]
