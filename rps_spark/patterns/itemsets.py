"""Itemsets: a row of n items holds C(n, l) patterns of norm l, all equally likely."""

import numpy as np

from rps_spark.patterns import subsets
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Instances

NAME = "itemsets"
REFUSAL = ""


def log_weights(instances: Instances, measure: Measure) -> Floats:
    return subsets.log_weights(instances, measure, anchors=0)


def log_tables(instances: Instances, measure: Measure) -> tuple[Ints, Floats]:
    return subsets.log_tables(instances, measure, anchors=0)


def draw(instances: Instances, counts: Ints, measure: Measure, rng: np.random.Generator) -> Instances:
    return subsets.draw(instances, counts, measure, None, rng)
