"""Weighted itemsets: in a row of n items and total utility u, norm l holds u * C(n - 1, l - 1).

Drawing one item by its utility and the rest uniformly gives a pattern its items' share of that.
"""

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.itemsets import subsets
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows

NAME = "weighted itemsets"


def refusal() -> str:
    return "its utilities add up to more than a float can hold. Scale them down"


def log_weights(rows: Rows, measure: Measure) -> Floats:
    return subsets.log_weights(rows, measure, anchors=1) + _log_utilities(rows)


def log_tables(rows: Rows, measure: Measure) -> tuple[Ints, Floats]:
    offsets, values = subsets.log_tables(rows, measure, anchors=1)
    return offsets, values + np.repeat(_log_utilities(rows), np.diff(offsets))


def draw(rows: Rows, counts: Ints, measure: Measure, rng: np.random.Generator) -> Rows:
    return subsets.draw(rows, counts, measure, rows.utilities, rng)


def _log_utilities(rows: Rows) -> Floats:
    """Return the log of each row's total utility, or NaN where that total overflows."""
    assert rows.utilities is not None
    has_items = rows.norms > 0
    totals = np.zeros(len(rows))
    with np.errstate(divide="ignore", over="ignore"):
        totals[has_items] = np.add.reduceat(rows.utilities, rows.offsets[:-1][has_items])
        return np.where(np.isinf(totals), np.nan, np.log(totals))
