"""Sequences: each distinct subsequence of a row counts once, however often it occurs."""

import math

import numpy as np

from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.drawing import check_room
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.patterns.sequences import gapped, ungapped

NAME = "sequences"

# Norms that together have under 2 ** -82 of a row's weight, less than 1e-24, are left out.
_NEGLIGIBLE_BITS = 82
# Under a limit on norms this low, leaving some out would save little.
_FEW_NORMS = 64


def refusal() -> str:
    return (
        "counting its subsequences is past the limit on work for one sequence: it is too long for this "
        f"{option('max_norm')}, or its steps overlap in too many ways. Lower {option('max_norm')} or any "
        f"{option('max_gap')}, or leave it out with {option('max_row_norm')}"
    )


def log_weights(rows: Rows, measure: Measure) -> Floats:
    offsets, values = _tables(rows, _norms_that_matter(rows, measure), measure)
    return _log_sums(offsets, values)


def log_tables(rows: Rows, measure: Measure) -> tuple[Ints, Floats]:
    return _tables(rows, _largest_norms(rows, measure), measure)


def draw(rows: Rows, counts: Ints, measure: Measure, rng: np.random.Generator) -> Rows:
    factors = measure.log_factors(rows.longest)
    max_norms = np.where(counts > 0, _norms_that_matter(rows, measure), 0)
    check_room(int(counts @ max_norms))
    if measure.max_gap is None:
        return ungapped.draw(rows, counts, max_norms, factors, rng)

    is_bound = _is_bound_by_gap(rows, measure.max_gap)
    free = ungapped.draw(rows, _only(counts, ~is_bound), _only(max_norms, ~is_bound), factors, rng)
    bound = gapped.draw(rows, _only(counts, is_bound), _only(max_norms, is_bound), factors, measure.max_gap, rng)
    # Put the patterns back in the order of their rows.
    free_first = np.argsort(np.repeat(is_bound, counts), kind="stable")
    return concatenate([free, bound]).take(np.argsort(free_first))


def _tables(rows: Rows, max_norms: Ints, measure: Measure) -> tuple[Ints, Floats]:
    """Split the weight of each row r by norm, from 1 to `max_norms[r]`."""
    offsets = offsets_of(max_norms)
    log_counts = _log_counts(rows, max_norms, measure.max_gap)
    norms = np.arange(1, len(log_counts) + 1) - np.repeat(offsets[:-1], max_norms)
    return offsets, log_counts + measure.log_factors(rows.longest).take(norms)


def _log_counts(rows: Rows, max_norms: Ints, max_gap: int | None) -> Floats:
    if max_gap is None:
        return ungapped.log_counts(rows, max_norms)
    is_bound = _is_bound_by_gap(rows, max_gap)
    of_bound_row = np.repeat(is_bound, max_norms)
    log_counts = np.empty(len(of_bound_row))
    log_counts[~of_bound_row] = ungapped.log_counts(rows, _only(max_norms, ~is_bound))
    log_counts[of_bound_row] = gapped.log_counts(rows, _only(max_norms, is_bound), max_gap)
    return log_counts


def _is_bound_by_gap(rows: Rows, max_gap: int) -> Flags:
    """Tell which rows have enough steps to break the limit. The others are counted without it, which costs less."""
    step_counts = np.diff(np.searchsorted(rows.step_offsets(), rows.offsets))
    return step_counts > max_gap + 2


def _only(values: Ints, is_chosen: Flags) -> Ints:
    """Set the values of the other rows to zero, which makes the kernels skip them."""
    return np.where(is_chosen, values, 0)


def _largest_norms(rows: Rows, measure: Measure) -> Ints:
    return np.minimum(rows.norms, measure.largest_norm(rows.longest))


def _norms_that_matter(rows: Rows, measure: Measure) -> Ints:
    """Return each row's largest norm, leaving out those to which `decay` gives a negligible weight.

    Norm l weighs at most (e * n * alpha / l) ** l, which is under 2 ** -l once l passes 2 * e * n * alpha.
    The row weighs at least alpha ** min_norm.
    """
    largest = _largest_norms(rows, measure)
    if measure.alpha is None or measure.max_norm <= _FEW_NORMS:
        return largest
    margin = _NEGLIGIBLE_BITS - measure.min_norm * math.log2(measure.alpha)
    enough = np.maximum(2 * math.e * measure.alpha * rows.norms, margin)
    return np.minimum(largest, np.ceil(enough).astype(np.int64) + measure.min_norm)


def _log_sums(offsets: Ints, log_values: Floats) -> Floats:
    """Return the log of the sum of each row's values, which are `log_values[offsets[r]:offsets[r + 1]]`."""
    sizes = np.diff(offsets)
    has_values = sizes > 0
    starts = offsets[:-1][has_values]
    # A peak must be finite, because -inf less -inf is NaN.
    peaks = np.maximum(np.maximum.reduceat(log_values, starts), -np.finfo(np.float64).max)
    scaled = np.exp(log_values - np.repeat(peaks, sizes[has_values]))
    totals = np.full(len(sizes), -np.inf)
    with np.errstate(divide="ignore"):
        totals[has_values] = peaks + np.log(np.add.reduceat(scaled, starts))
    return totals
