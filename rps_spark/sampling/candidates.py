"""What competes for a reservoir's slots, besides another reservoir: weighed rows, and patterns of a shortlist."""

import math

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.language import Language
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.reservoir import Candidates, Mass, Reservoir
from rps_spark.sampling.row_lengths import RowLengths
from rps_spark.sampling.slots import Slots


def row_candidates(rows: Rows, log_weights: Floats, times: Floats, rate: float, rng: np.random.Generator) -> Candidates:
    """Rows of any number of time steps, in any order, picked by their damped weight."""
    latest = float(times.max(initial=-math.inf))
    damped = log_weights - rate * (latest - times) if rate else log_weights
    peak = float(damped.max(initial=-math.inf))
    if peak == -math.inf:
        return Reservoir(Mass(time=latest)).as_candidates()
    # Below -700 exp() turns slow, and such rows have no share that a float could hold.
    relative = damped - peak
    weights = np.exp(relative, out=np.zeros(len(damped)), where=relative > -700)

    def draw(positions: Ints) -> Slots:
        running_sums = np.cumsum(weights)
        # Sorted targets keep the search in the cache; the shuffle makes the slots independent again.
        targets = np.sort(1.0 - rng.random(len(positions))) * running_sums[-1]
        indexes = rng.permutation(np.searchsorted(running_sums, targets))
        return Slots((rows,), indexes, times[indexes])

    heaviest_norm, lengths = int(rows.norms[damped.argmax()]), RowLengths.of(rows.norms, weights)
    return Candidates(Mass(peak + math.log(weights.sum()), latest, peak, heaviest_norm, lengths), draw)


def pattern_candidates(
    shortlist: Reservoir, language: Language, measure: Measure, rng: np.random.Generator
) -> Candidates:
    """A reservoir of rows as one of patterns, drawn only for the slots that are won."""

    rows = shortlist.as_candidates()
    return Candidates(shortlist.mass, lambda positions: patterns_of(rows.draw(positions), language, measure, rng))


def patterns_of(picked: Slots, language: Language, measure: Measure, rng: np.random.Generator) -> Slots:
    """An independent draw from each slot's row."""
    picked = picked.compacted()
    (rows,) = picked.pieces
    patterns = language.draw(rows, np.bincount(picked.rows, minlength=len(rows)), measure, rng)
    indexes = np.empty(len(picked.rows), np.int64)
    indexes[np.argsort(picked.rows, kind="stable")] = np.arange(len(indexes))
    return Slots((patterns,), indexes, picked.times)
