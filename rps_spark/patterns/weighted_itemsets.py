"""Weighted itemsets: in a row of n items and total utility u, norm l holds u * C(n - 1, l - 1).

Drawing one item by its utility and the rest uniformly gives a pattern its items' share of that.
"""

import numpy as np

from rps_spark.patterns import subsets
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Instances

NAME = "weighted itemsets"
REFUSAL = "its utilities add up to more than a float can hold. Scale them down"


def log_weights(instances: Instances, measure: Measure) -> Floats:
    return subsets.log_weights(instances, measure, anchors=1) + _log_utilities(instances)


def log_tables(instances: Instances, measure: Measure) -> tuple[Ints, Floats]:
    offsets, values = subsets.log_tables(instances, measure, anchors=1)
    return offsets, values + np.repeat(_log_utilities(instances), np.diff(offsets))


def draw(instances: Instances, counts: Ints, measure: Measure, rng: np.random.Generator) -> Instances:
    return subsets.draw(instances, counts, measure, instances.utilities, rng)


def _log_utilities(instances: Instances) -> Floats:
    assert instances.utilities is not None
    filled = instances.norms > 0
    totals = np.zeros(len(instances))
    with np.errstate(divide="ignore", over="ignore"):
        totals[filled] = np.add.reduceat(instances.utilities, instances.offsets[:-1][filled])
        return np.where(np.isinf(totals), np.nan, np.log(totals))
