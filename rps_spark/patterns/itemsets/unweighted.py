"""Itemsets: a row of n items holds C(n, l) patterns of norm l, all equally likely."""

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.itemsets import subsets
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows, SizedRows

NAME = "itemsets"


def refusal() -> str:
    # Every itemset can be weighed.
    return ""


def log_weights(rows: SizedRows, measure: Measure) -> Floats:
    return subsets.log_weights(rows, measure, anchors=0)


def log_tables(rows: Rows, measure: Measure) -> tuple[Ints, Floats]:
    return subsets.log_tables(rows, measure, anchors=0)


def draw(rows: Rows, counts: Ints, measure: Measure, rng: np.random.Generator) -> Rows:
    return subsets.draw(rows, counts, measure, None, rng)
