"""Choose a period's findings as a set, so that one cause takes one line."""

from itertools import pairwise, product

import numpy as np
import pyarrow as pa

from rps_spark.mining.changes.detector import Verdict
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.rows import Rows
from rps_spark.schema.named_items import by_column
from rps_spark.schema.plan import IS_NULL

# A pair must score so much more than a single item to go before it.
_FOR_AN_ITEM = 1.08
# One series explains another if the rows that they share have this share of the other's excess.
_EXPLAINS = 0.5
_MOST_TRIED = 2000


class Causes:
    """Chooses among the series of all rows and of some `patterns`, which have one item or two.

    What two slices share is not counted. It is at most what any item of one shares with any item of the other.
    """

    def __init__(self, patterns: Rows) -> None:
        self._items = [(), *(tuple(patterns.codes[start:end]) for start, end in pairwise(patterns.offsets))]
        self._columns = _columns_of_nulls(patterns.vocabulary)
        self._series_of: dict[frozenset[int], list[int]] = {}
        for series, items in enumerate(self._items):
            self._series_of.setdefault(frozenset(items), []).append(series)
        self._preferences = np.where(np.append(0, patterns.norms) < 2, _FOR_AN_ITEM, 1)

    def among(self, verdict: Verdict, excess: Floats, n: int) -> list[int]:
        """Return up to `n` of the series that pass the threshold. `excess` is of their own figure, and adds up."""
        passing = np.flatnonzero(verdict.are_found)
        ranked = passing[np.argsort(-np.abs(verdict.scores[passing]) * self._preferences[passing], kind="stable")]
        chosen: list[int] = []
        for series in ranked[ranked > 0][:_MOST_TRIED].tolist():
            if len(chosen) < n and not any(self._explains(each, series, excess) for each in chosen):
                chosen.append(series)
        if 0 in passing and excess[chosen].sum() / excess[0] < _EXPLAINS:
            chosen.insert(0, 0)
        return chosen[:n]

    def _explains(self, finding: int, series: int, excess: Floats) -> bool:
        ours, theirs = self._items[finding], self._items[series]
        if excess[finding] * excess[series] <= 0:
            # Rows that leave one slice turn up in another that has an item of it, or a null in its column.
            related = set(ours).union(*(self._columns.get(item, ()) for item in ours))
            return not related.isdisjoint(theirs) and abs(excess[finding]) >= _EXPLAINS * abs(excess[series])
        shared = [self._series_of.get(frozenset(pair), []) for pair in product(ours, theirs)]
        return all((excess[own] / excess[series] >= _EXPLAINS).any() for own in [[finding], *shared])


def _columns_of_nulls(vocabulary: pa.Array) -> dict[int, set[int]]:
    """Return for each item that stands for a null all the items of its column, by their codes."""
    codes = {str(item): code for code, item in enumerate(vocabulary.to_pylist())}
    names = [item.removesuffix(IS_NULL) for item in codes if item.endswith(IS_NULL)]
    columns = by_column(codes, names).values() if names else []
    return {codes[null.text]: {codes[item.text] for item in own} for own in columns for null in own if null.is_null}
