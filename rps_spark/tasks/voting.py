"""Recommend to each row the items for which its own items vote, and then the commonest ones."""

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel
from rps_spark.patterns.items import places_in
from rps_spark.patterns.matching.matcher import check_kind
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.patterns.votes import Votes
from rps_spark.schema.named_items import by_column
from rps_spark.schema.spelled_items import with_own_items
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options
from rps_spark.tasks.row_tasks import IDENTITY_FIELDS, RowMapTask
from rps_spark.values.item_names import with_ids


class Voting(RowMapTask[pa.Table]):
    """Lists `n` of the `items` for each row. Of a plain table's `columns`, it lists one for each that the row lacks."""

    def __init__(
        self, items: pa.Array, votes: Votes, n: int, options: Options, names: dict[str, str], columns: list[str]
    ) -> None:
        super().__init__(has_order=not options.schema.shape.group_by)
        self.items = items
        self.votes = votes
        self.n = min(n, len(items))
        singles = Rows(np.arange(len(items) + 1), np.arange(len(items), dtype=np.int32), items)
        self.own = with_ids(with_own_items(singles, options.schema), names)
        self.columns = columns
        lists = {"items": pa.list_(items.type), "confidences": pa.list_(pa.float64())}
        self.result_schema = pa.schema(IDENTITY_FIELDS | lists)
        self.kinds = self._kinds_of(items, np.arange(len(items)))

    def _kinds_of(self, items: pa.Array, places: Ints) -> Ints:
        """Number the things of which a row has only one: each of `items` by its place, and after those the columns."""
        if not self.columns:
            return places
        named = by_column(map(str, items.to_pylist()), self.columns)
        of_text = {item.text: self.columns.index(name) for name, own in named.items() for item in own}
        columns = np.array([of_text.get(str(item), -1) for item in items.to_pylist()], np.int64)
        return np.where(columns >= 0, len(self.items) + columns, places)

    def of(self, chunk: CheckedRows) -> pa.Table:
        rows = chunk.rows
        check_kind(rows, are_sequences=False, subject="the rows that were learnt from are")
        # The last place is for the items that were not learnt.
        of_own = np.full(len(self.own.vocabulary) + 1, -1)
        of_own[self.own.codes] = np.arange(len(self.items))
        places = of_own[places_in(rows.vocabulary, self.own.vocabulary)]
        held = self._kinds_of(rows.vocabulary, places)
        kind_count = len(self.items) + len(self.columns)
        counts, chosen, confidences = _elect(
            rows.offsets, rows.codes, places, held, self.votes, self.kinds, kind_count, self.n
        )
        offsets = offsets_of(counts).astype(np.int32)
        lists = [
            pa.ListArray.from_arrays(offsets, values) for values in (self.items.take(chosen), pa.array(confidences))
        ]
        return pa.table([*self.identities(chunk), *lists], schema=self.result_schema)


@kernel
def _elect(
    offsets: Ints, codes: Codes, places: Ints, held: Ints, learnt: Votes, kinds: Ints, kind_count: int, n: int
) -> tuple[Ints, Ints, Floats]:
    """Choose up to `n` items for each row. Return their counts, their places and their confidences.

    places, held: for each code of the rows, its place among the learnt items and its kind, or -1.
    """
    counts = np.zeros(len(offsets) - 1, np.int64)
    chosen = np.empty(len(counts) * n, np.int64)
    confidences = np.empty(len(chosen))
    size = 0
    # The latest row that has each kind, or has been given it.
    holder = np.full(kind_count, -1, np.int64)
    totals = np.zeros(len(kinds))
    surest = np.zeros(len(kinds))
    candidates = np.empty(len(kinds), np.int64)
    for row in range(len(counts)):
        found = 0
        for code in codes[offsets[row] : offsets[row + 1]]:
            if held[code] >= 0:
                holder[held[code]] = row
            if places[code] < 0:
                continue
            for entry in range(learnt.offsets[places[code]], learnt.offsets[places[code] + 1]):
                item = learnt.codes[entry]
                if totals[item] == 0:
                    candidates[found] = item
                    found += 1
                totals[item] += learnt.votes[entry]
                surest[item] = max(surest[item], learnt.confidences[entry])
        commonest = 0
        while counts[row] < n:
            best = _most_voted(candidates[:found], totals, holder, kinds, row)
            while best < 0 and commonest < len(kinds):
                best = commonest if holder[kinds[commonest]] != row else -1
                commonest += 1
            if best < 0:
                break
            holder[kinds[best]] = row
            chosen[size] = best
            confidences[size] = surest[best] if totals[best] else learnt.shares[best]
            size += 1
            counts[row] += 1
        for item in candidates[:found]:
            totals[item] = surest[item] = 0
    return counts, chosen[:size].copy(), confidences[:size].copy()


@kernel
def _most_voted(candidates: Ints, totals: Floats, holder: Ints, kinds: Ints, row: int) -> int:
    """Return the best candidate of a kind that the row lacks, or -1. Ties go to the commoner."""
    best = -1
    for item in candidates:
        is_better = best < 0 or totals[item] > totals[best] or (totals[item] == totals[best] and item < best)
        if is_better and holder[kinds[item]] != row:
            best = item
    return best
