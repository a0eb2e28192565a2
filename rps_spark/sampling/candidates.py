"""The two things that are merged besides reservoirs: weighed rows, and patterns of a shortlist."""

import math

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.language import Language
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Instances
from rps_spark.sampling.reservoir import Mass, Reservoir, Side
from rps_spark.sampling.slots import Slots


def rows_side(instances: Instances, log_weights: Floats, times: Floats, rate: float, rng: np.random.Generator) -> Side:
    """Rows of any number of time steps, in any order, picked by their damped weight."""
    latest = float(times.max(initial=-math.inf))
    damped = log_weights - rate * (latest - times) if rate else log_weights
    peak = float(damped.max(initial=-math.inf))
    if peak == -math.inf:
        return Reservoir(Mass(time=latest)).as_side()
    # Below -700 exp() turns slow, and such rows have no share that a float could hold.
    relative = damped - peak
    weights = np.exp(relative, out=np.zeros(len(damped)), where=relative > -700)

    def draw(positions: Ints) -> Slots:
        running_sums = np.cumsum(weights)
        # Sorted targets keep the search in the cache; the shuffle makes the slots independent again.
        targets = np.sort(1.0 - rng.random(len(positions))) * running_sums[-1]
        rows = rng.permutation(np.searchsorted(running_sums, targets))
        return Slots((instances,), rows, times[rows])

    heaviest_norm = int(instances.norms[damped.argmax()])
    return Side(Mass(peak + math.log(weights.sum()), latest, peak, heaviest_norm), draw)


def patterns_side(shortlist: Reservoir, language: Language, measure: Measure, rng: np.random.Generator) -> Side:
    """A reservoir of instances as one of patterns, drawn only for the slots that are won."""

    def draw(positions: Ints) -> Slots:
        picked = shortlist.as_side().draw(positions).compacted()
        (instances,) = picked.pieces
        patterns = language.draw(instances, np.bincount(picked.rows, minlength=len(instances)), measure, rng)
        rows = np.empty(len(positions), np.int64)
        rows[np.argsort(picked.rows, kind="stable")] = np.arange(len(positions))
        return Slots((patterns,), rows, picked.times)

    return Side(shortlist.mass, draw)
