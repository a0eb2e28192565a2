"""Sequences: each distinct subsequence of a row counts once, however often it occurs."""

import math

import numpy as np

from rps_spark.option_names import option
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, kernel
from rps_spark.patterns.drawing import accumulate, check_room, choose
from rps_spark.patterns.limits import MAX_TABLE_CELLS
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.patterns.sequences import gapped
from rps_spark.patterns.sequences.overlaps import Terms, new_terms
from rps_spark.patterns.sequences.table import Row, fill_table, index_row, needs_logs, new_row
from rps_spark.patterns.sequences.walk import walk

NAME = "sequences"


def refusal() -> str:
    return (
        "counting its subsequences is past the limit on work for one sequence: it is too long for this "
        f"{option('max_norm')}, or its steps overlap in too many ways. Lower {option('max_norm')} or any "
        f"{option('max_gap')}, or leave it out with {option('max_row_norm')}"
    )


def log_weights(rows: Rows, measure: Measure) -> Floats:
    return _totals(*_tables(rows, _norms_that_matter(rows, measure), measure))


def log_tables(rows: Rows, measure: Measure) -> tuple[Ints, Floats]:
    return _tables(rows, np.minimum(rows.norms, int(min(measure.max_norm, rows.longest))), measure)


def draw(rows: Rows, counts: Ints, measure: Measure, rng: np.random.Generator) -> Rows:
    factors = measure.log_factors(rows.longest)
    tops = np.where(counts > 0, _norms_that_matter(rows, measure), 0)
    check_room(int(counts @ tops))
    is_bound = _is_bound_by_gap(rows, measure)
    free_tops, free_counts = tops * ~is_bound, counts * ~is_bound
    offsets, positions, step_starts = _draw(
        *_workspace(rows, free_tops), factors, free_counts, int(counts @ free_tops), rng
    )
    free = Rows(offsets, rows.codes[positions], rows.vocabulary, step_starts=step_starts)
    if measure.max_gap is None:
        return free
    bound = gapped.draw(rows, counts * is_bound, tops * is_bound, factors, measure.max_gap, rng)
    places = np.argsort(np.repeat(is_bound, counts), kind="stable")
    return concatenate([free, bound]).take(np.argsort(places))


def _is_bound_by_gap(rows: Rows, measure: Measure) -> Flags:
    """A row with too few steps to break the limit is counted as if there were none, which costs less."""
    if measure.max_gap is None or rows.step_starts is None:
        return np.zeros(len(rows), np.bool_)
    return np.diff(np.searchsorted(np.flatnonzero(rows.step_starts), rows.offsets)) > measure.max_gap + 2


def _norms_that_matter(rows: Rows, measure: Measure) -> Ints:
    """Each row's largest norm, less those that `decay` leaves under 1e-24 of the row's weight.

    Norm l weighs at most (e * n * alpha / l) ** l, and the row at least alpha ** min_norm.
    """
    tops = np.minimum(rows.norms, int(min(measure.max_norm, rows.longest)))
    if measure.alpha is None or measure.max_norm <= 64:
        return tops
    margin = 82 - measure.min_norm * math.log2(measure.alpha)
    enough = np.maximum(2 * math.e * measure.alpha * rows.norms, margin)
    return np.minimum(tops, np.ceil(enough).astype(np.int64) + measure.min_norm)


def _workspace(rows: Rows, tops: Ints) -> tuple[Ints, Codes, Flags, Ints, Floats, Row, Terms]:
    assert rows.step_starts is not None
    cells = min(int(((rows.norms + 1) * (tops + 1)).max(initial=0)), MAX_TABLE_CELLS)
    row = new_row(rows.longest, len(rows.vocabulary), int(tops.max(initial=0)))
    terms = new_terms(needed=not rows.step_starts.all())
    return rows.offsets, rows.codes, rows.step_starts, tops, np.empty(cells), row, terms


def _tables(rows: Rows, tops: Ints, measure: Measure) -> tuple[Ints, Floats]:
    offsets, factors, is_bound = offsets_of(tops), measure.log_factors(rows.longest), _is_bound_by_gap(rows, measure)
    counts, in_logs = _count(*_workspace(rows, tops * ~is_bound), offsets)
    if measure.max_gap is not None:
        own = np.repeat(is_bound, tops)
        counts[own], in_logs[own] = gapped.log_counts(rows, tops * is_bound, measure.max_gap), True
    np.log(counts, out=counts, where=~in_logs)
    return offsets, counts + factors.take(np.arange(1, len(counts) + 1) - np.repeat(offsets[:-1], tops))


def _totals(offsets: Ints, values: Floats) -> Floats:
    sizes = np.diff(offsets)
    starts, totals = offsets[:-1][sizes > 0], np.full(len(sizes), -np.inf)
    peaks = np.maximum(np.maximum.reduceat(values, starts), -np.finfo(np.float64).max)
    with np.errstate(divide="ignore"):
        scaled = np.add.reduceat(np.exp(values - np.repeat(peaks, sizes[sizes > 0])), starts)
        totals[sizes > 0] = peaks + np.log(scaled)
    return totals


@kernel
def _count(
    offsets: Ints, codes: Codes, step_starts: Flags, tops: Ints, table: Floats, row: Row, terms: Terms, places: Ints
) -> tuple[Floats, Flags]:
    counts, logged = np.empty(places[-1]), np.empty(places[-1], np.bool_)
    for number in range(len(tops)):
        if tops[number] == 0:
            continue
        start, end, width = offsets[number], offsets[number + 1], tops[number] + 1
        steps, in_logs = index_row(codes, step_starts, start, end, row), needs_logs(end - start, width)
        counted = fill_table(table, steps, width, in_logs, row, terms)
        for norm in range(1, width):
            counts[places[number] + norm - 1] = table[steps * width + norm] if counted else np.nan
            logged[places[number] + norm - 1] = in_logs
    return counts, logged


@kernel
def _draw(
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    tops: Ints,
    table: Floats,
    row: Row,
    terms: Terms,
    factors: Floats,
    counts: Ints,
    room: int,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Flags]:
    pattern_offsets = np.zeros(counts.sum() + 1, np.int64)
    positions, pattern_starts, norms = (np.empty(room, np.int64), np.empty(room, np.bool_), np.empty(len(factors)))
    pattern = 0
    for number in range(len(counts)):
        if counts[number] == 0:
            continue
        start, end, width = offsets[number], offsets[number + 1], tops[number] + 1
        steps, in_logs = index_row(codes, step_starts, start, end, row), needs_logs(end - start, width)
        fill_table(table, steps, width, in_logs, row, terms)
        for norm in range(width):
            count = table[steps * width + norm]
            norms[norm] = factors[norm] + (count if in_logs else np.log(count))
        accumulate(norms, width)
        for _ in range(counts[number]):
            first, norm = pattern_offsets[pattern], choose(norms, width, rng.random())
            walk(table, steps, width, in_logs, row, norm, positions, pattern_starts, first, rng)
            for index in range(first, first + norm):
                positions[index] += start
            pattern += 1
            pattern_offsets[pattern] = first + norm
    return pattern_offsets, positions[: pattern_offsets[-1]], pattern_starts[: pattern_offsets[-1]]
