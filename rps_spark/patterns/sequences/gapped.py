"""Count and draw the distinct subsequences of rows under a limit on gaps, with an automaton for each row in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, inlined, kernel
from rps_spark.patterns.distinct import with_sorted_steps
from rps_spark.patterns.drawing import accumulate, choose
from rps_spark.patterns.limits import MAX_GAP_STATES
from rps_spark.patterns.rows import Columns, Rows, offsets_of
from rps_spark.patterns.sequences.arithmetic import needs_logs, ratio
from rps_spark.patterns.sequences.automaton import (
    BUILT,
    LABEL,
    NO_ROOM,
    POSITION,
    PREVIOUS_EDGE,
    SOURCE,
    START,
    Automaton,
    Successors,
    build,
    list_successors,
    new_automaton,
    new_successors,
)
from rps_spark.patterns.sequences.drawn import Drawn
from rps_spark.patterns.symbols import code_of, opens_step, symbol_of

# Most rows need few states, so a larger automaton is made only when a row does not fit.
_SMALLER_ROOMS = (1 << 16, 1 << 20)


class _Attempt(NamedTuple):
    """The rows and their limits, with scratch space of one size. `is_last` if no larger size will be tried."""

    rows: Columns
    max_norms: Ints
    max_gap: int
    automaton: Automaton
    successors: Successors
    is_last: bool


def log_counts(rows: Rows, max_norms: Ints, max_gap: int) -> Floats:
    """Count the patterns of each row r by norm, from 1 to `max_norms[r]`, and return the logarithms end to end.

    A row that is past the limits gets NaN.
    """
    rows = with_sorted_steps(rows)
    count_offsets = offsets_of(max_norms)
    counts = np.empty(count_offsets[-1])
    done = 0
    for attempt in _attempts(rows, max_norms, max_gap):
        done = _count(attempt, done, count_offsets, counts)
        if done == len(rows):
            break
    return counts


def draw(rows: Rows, counts: Ints, max_norms: Ints, factors: Floats, max_gap: int, rng: np.random.Generator) -> Rows:
    """Draw `counts[r]` patterns of up to `max_norms[r]` items from each row r. `factors` has log F for each norm."""
    rows = with_sorted_steps(rows)
    drawn = Drawn.with_room(counts, max_norms)
    done = 0
    for attempt in _attempts(rows, max_norms, max_gap):
        done = _draw(attempt, done, factors, counts, rng, drawn)
        if done == len(rows):
            break
    return drawn.as_patterns(rows)


def _attempts(rows: Rows, max_norms: Ints, max_gap: int) -> Iterator[_Attempt]:
    """Yield ever larger scratch space, up to the limit."""
    rooms = [room for room in _SMALLER_ROOMS if room < MAX_GAP_STATES]
    for room in [*rooms, MAX_GAP_STATES]:
        yield _Attempt(
            rows=rows.columns(),
            max_norms=max_norms,
            max_gap=max_gap,
            automaton=new_automaton(rows.longest, int(max_norms.max(initial=0)), room),
            successors=new_successors(rows.longest, len(rows.vocabulary)),
            is_last=room == MAX_GAP_STATES,
        )


@kernel
def _count(attempt: _Attempt, first_row: int, count_offsets: Ints, counts: Floats) -> int:
    """Fill `counts` from `first_row` on. Return the first row that needs more room, or else the number of rows."""
    rows, max_norms, max_gap, automaton, successors, is_last = attempt
    for row in range(first_row, len(max_norms)):
        if max_norms[row] == 0:
            continue
        items = slice(rows.offsets[row], rows.offsets[row + 1])
        row_counts = counts[count_offsets[row] : count_offsets[row + 1]]
        outcome = build(rows.codes[items], rows.step_starts[items], max_gap, automaton, successors, row_counts)
        if outcome == NO_ROOM and not is_last:
            return row
        if outcome != BUILT:
            row_counts[:] = np.nan
    return len(max_norms)


@kernel
def _draw(
    attempt: _Attempt, first_row: int, factors: Floats, counts: Ints, rng: np.random.Generator, drawn: Drawn
) -> int:
    """Fill `drawn` from `first_row` on. Return the first row that needs more room, or else the number of rows.

    For each pattern, choose a norm, then the state before the last item, then that item, and then the way there.
    """
    rows, max_norms, max_gap, automaton, successors, _ = attempt
    levels = automaton.levels
    onward = automaton.onward
    pattern = counts[:first_row].sum()
    # Entry l is for the patterns whose last item follows a state of norm l.
    by_level = np.empty(len(factors))
    for row in range(first_row, len(counts)):
        if counts[row] == 0:
            continue
        row_start = rows.offsets[row]
        items = slice(row_start, rows.offsets[row + 1])
        codes = rows.codes[items]
        max_norm = max_norms[row]
        if build(codes, rows.step_starts[items], max_gap, automaton, successors, by_level[:max_norm]) != BUILT:
            return row
        in_logs = needs_logs(len(codes), max_norm)
        for level in range(max_norm):
            by_level[level] += factors[level + 1]
            _to_running_sums(onward[levels[level] : levels[level + 1]], in_logs)
        accumulate(by_level, max_norm)

        for _draw_number in range(counts[row]):
            level = choose(by_level, max_norm, rng.random())
            state = levels[level] + choose(onward[levels[level] :], levels[level + 1] - levels[level], rng.random())
            symbol_count, _visit_count = list_successors(codes, state, max_gap, automaton, successors)
            label = _choose_last_label(successors, symbol_count, rng.random())
            start = drawn.offsets[pattern]
            for index in range(start + level, start - 1, -1):
                drawn.positions[index] = row_start + code_of(label)
                drawn.step_starts[index] = opens_step(label)
                uniform = rng.random()
                if state != START:
                    state, label = _choose_edge_into(state, automaton, in_logs, uniform)
            pattern += 1
            drawn.offsets[pattern] = start + level + 1
    return len(counts)


@inlined
def _to_running_sums(counts: Floats, in_logs: bool) -> None:
    if in_logs:
        accumulate(counts, len(counts))
    else:
        for index in range(1, len(counts)):
            counts[index] += counts[index - 1]


@inlined
def _choose_last_label(successors: Successors, symbol_count: int, uniform: float) -> int:
    """Choose uniformly among the listed successors, and clear them. Return the label that the edge would have."""
    symbols, first_visit, visits = successors
    symbol = symbols[int(uniform * symbol_count)]
    position = visits[first_visit[symbol], POSITION]
    for index in range(symbol_count):
        first_visit[symbols[index]] = -1
    return symbol_of(position, opens_step(symbol))


@inlined
def _choose_edge_into(state: int, automaton: Automaton, in_logs: bool, uniform: float) -> tuple[int, int]:
    """Choose an edge into a state, in proportion to the paths that come by it. Return its source and its label."""
    edge = automaton.last_edge[state]
    while automaton.edges[edge, PREVIOUS_EDGE] >= 0:
        source = automaton.edges[edge, SOURCE]
        uniform -= ratio(automaton.paths[source], automaton.paths[state], in_logs)
        if uniform < 0:
            break
        edge = automaton.edges[edge, PREVIOUS_EDGE]
    return automaton.edges[edge, SOURCE], automaton.edges[edge, LABEL]
