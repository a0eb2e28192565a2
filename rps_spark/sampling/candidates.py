"""What competes for a reservoir's slots, besides another reservoir: weighed rows, and patterns of a shortlist."""

import math

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.counting_sort import counting_order
from rps_spark.patterns.deferred_rows import AnyRows
from rps_spark.patterns.language import Language
from rps_spark.patterns.measures import Measure
from rps_spark.sampling.reservoir import Candidates, Mass, Reservoir
from rps_spark.sampling.row_lengths import RowLengths
from rps_spark.sampling.slots import Slots

LEAST_LOG_SHARE = -700
"""Below this, exp() turns slow, and a row has no share of the weight that a float could hold."""


def row_candidates(
    rows: AnyRows, log_weights: Floats, times: Floats, rate: float, rng: np.random.Generator
) -> Candidates:
    """Offer rows, to be picked by their damped weight. They may be of any time steps, in any order."""
    latest = float(times.max(initial=-math.inf))
    damped = log_weights - rate * (latest - times) if rate else log_weights
    peak = float(damped.max(initial=-math.inf))
    if peak == -math.inf:
        return Reservoir(Mass(time=latest)).as_candidates()
    relative = damped - peak
    weights = np.exp(relative, out=np.zeros(len(damped)), where=relative > LEAST_LOG_SHARE)

    def draw(positions: Ints) -> Slots:
        running_sums = np.cumsum(weights)
        # Sorted targets keep the search in the cache; the shuffle makes the slots independent again.
        targets = np.sort(1.0 - rng.random(len(positions))) * running_sums[-1]
        indexes = rng.permutation(np.searchsorted(running_sums, targets))
        return Slots.of(rows, indexes, times[indexes])

    mass = Mass(
        log_total=peak + math.log(weights.sum()),
        time=latest,
        log_heaviest=peak,
        heaviest_norm=int(rows.norms[damped.argmax()]),
        lengths=RowLengths.of(rows.norms, weights),
    )
    return Candidates(mass, draw)


def pattern_candidates(
    shortlist: Reservoir, language: Language, measure: Measure, rng: np.random.Generator
) -> Candidates:
    """Offer patterns of a reservoir's rows. They are drawn only for the slots that they win."""
    rows = shortlist.as_candidates()

    def draw(positions: Ints) -> Slots:
        return patterns_of(rows.draw(positions), language, measure, rng)

    return Candidates(shortlist.mass, draw)


def patterns_of(picked: Slots, language: Language, measure: Measure, rng: np.random.Generator) -> Slots:
    """Draw a pattern from each slot's row, independently."""
    picked = picked.compacted()
    rows = picked.only_piece()
    draws_by_row = np.bincount(picked.rows, minlength=len(rows))
    patterns = language.draw(rows, draws_by_row, measure, rng)
    # The patterns come in the order of their rows, and go back to the slots that picked those.
    indexes = np.empty(len(picked.rows), np.int64)
    indexes[counting_order(picked.rows, draws_by_row)] = np.arange(len(indexes))
    return Slots((patterns,), indexes, picked.times)
