"""Find the items that no kept row has, where the kept rows give no reason to expect new ones.

How often new items turn up shows in how many items only one kept row has, as Good and Turing found.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rps_spark.outliers.reasons import Reasons, single_items
from rps_spark.outliers.table_items import TableItems
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.items import places_in
from rps_spark.patterns.rows import Rows

# A column is closed to new values if at most this share of the kept rows have a value of their own in it.
_CLOSED_SHARE = 0.001
# All columns together may set apart this share of ordinary rows, or this many of the kept ones.
_FALSE_ALARMS = 0.01
_LEAST_FALSE_ALARMS = 2


@dataclass(frozen=True)
class UnseenItems:
    """The items of the kept rows, and where a further one would be novel.

    table: the columns of a plain table. The events of sequences count as one column.
    is_closed: (columns,) whether a new value is novel. A first null always is.
    would_be_novel: (kept rows,) whether each would have such an item, had it not been kept.
    """

    seen: pa.Array
    table: TableItems | None
    is_closed: Flags
    would_be_novel: Flags

    @staticmethod
    def of(kept: Rows, table: TableItems | None, is_whole: bool) -> "UnseenItems":
        """Learn from the kept rows. Unless `is_whole` says that they are all, what they lack may have been seen."""
        row_counts, is_used = kept.sums_by_item(np.ones(len(kept)))
        columns, is_null = _columns_and_nulls(kept.vocabulary, table)
        is_lone = row_counts == 1
        is_lone_value = is_lone & ~is_null
        lone_values = np.bincount(columns[is_lone_value], minlength=len(table.names) if table else 1)

        def rows_with(is_wanted: Flags) -> Flags:
            has_one = np.zeros(len(kept), np.bool_)
            has_one[_occurrences(kept, is_wanted)[0]] = True
            return has_one

        def novel_rows(most_lone: int) -> Flags:
            # Without the row, its column has one lone value fewer.
            return rows_with(is_lone_value & (lone_values[columns] - 1 <= most_lone))

        # In a wide, sparse table some column or other often has a new value. Then fewer are closed, or none.
        tolerated = max(_FALSE_ALARMS * len(kept), _LEAST_FALSE_ALARMS)
        limits = (int(_CLOSED_SHARE * len(kept)), 0) if is_whole else (0,)
        most_lone = next((limit for limit in limits if novel_rows(limit).sum() <= tolerated), -1)
        would_be_novel = novel_rows(most_lone) | rows_with(is_lone & is_null)
        return UnseenItems(kept.vocabulary.filter(is_used), table, lone_values <= most_lone, would_be_novel)

    def in_rows(self, rows: Rows) -> Reasons:
        """Return the items of these rows that are novel, each once for a row."""
        is_novel = places_in(rows.vocabulary, self.seen) < 0
        columns, is_null = _columns_and_nulls(rows.vocabulary.filter(is_novel), self.table)
        is_novel[is_novel] = is_null | self.is_closed[columns]
        owners, codes = _occurrences(rows, is_novel)
        # An event may recur in a sequence.
        _, firsts = np.unique(owners * len(is_novel) + codes, return_index=True)
        firsts.sort()
        patterns = single_items(codes[firsts], rows.vocabulary, rows.step_starts is not None)
        return Reasons.of_patterns(owners[firsts], patterns)


def _columns_and_nulls(items: pa.Array, table: TableItems | None) -> tuple[Ints, Flags]:
    if table is None:
        return np.zeros(len(items), np.int64), np.zeros(len(items), np.bool_)
    return table.columns_of(items), table.are_nulls(items)


def _occurrences(rows: Rows, is_wanted: Flags) -> tuple[Ints, Ints]:
    """Return the row and the code of each occurrence of the flagged items."""
    positions = np.flatnonzero(is_wanted[rows.codes]) if is_wanted.any() else np.empty(0, np.int64)
    return np.searchsorted(rows.offsets, positions, "right") - 1, rows.codes[positions].astype(np.int64)
