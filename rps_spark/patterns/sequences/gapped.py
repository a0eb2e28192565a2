"""Count and draw the distinct subsequences of a row that pass over at most `max_gap` steps at a time.

A first occurrence is not enough here, since a later one may go on where that cannot. So a pattern's state is the set of
all positions at which it can end. Distinct patterns are the paths of that automaton, built a norm at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, inlined, kernel
from rps_spark.patterns.distinct import with_sorted_steps
from rps_spark.patterns.drawing import accumulate, choose
from rps_spark.patterns.limits import MAX_GAP_STATES, MAX_SEQUENCE_WORK
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.patterns.sequences.table import add, needs_logs

_FIRST_ROOM = 1 << 16
_TOO_MUCH_WORK, _NO_ROOM = -1, -2


class _Automaton(NamedTuple):
    """Scratch space for one row. State s is the positions `ends[bounds[s]:bounds[s + 1]]`, and 0 is the start."""

    step_of: Codes
    levels: Codes
    """The first state of each norm."""
    bounds: Codes
    ends: Codes
    paths: Floats
    """How many distinct patterns lead to each state."""
    onward: Floats
    """That, times the number of ways to go on."""
    last_edge: Codes
    edges: Codes
    """Each is its source, twice an item's position plus one if it opens a step, and the target's edge before it."""
    newest: Codes
    """For each position, the latest state that starts with it; `older` leads to the others."""
    older: Codes
    first_visit: Codes
    """For each symbol, while a state is being extended."""
    visits: Codes
    """Each is a position, the next visit of its symbol, and in a symbol's first visit its last."""
    symbols: Codes


def _automaton(rows: Rows, norms: int, room: int) -> _Automaton:
    def codes(*shape: int) -> Codes:
        return np.empty(shape, np.int32)

    length, unvisited = rows.longest + 1, np.full(2 * len(rows.vocabulary), -1, np.int32)
    states = (codes(room + 1), codes(room), np.empty(room), np.empty(room), codes(room), codes(room, 3))
    return _Automaton(
        codes(length),
        codes(norms + 2),
        *states,
        codes(length),
        codes(room),
        unvisited,
        codes(2 * length, 3),
        codes(2 * length),
    )


def _in_growing_room(rows: Rows, tops: Ints, work: Callable[[_Automaton, int, bool], int]) -> None:
    """`work` gets the row to go on from and whether the room is the largest, and returns the row that needs more."""
    rooms, done = [min(_FIRST_ROOM << 4 * step, MAX_GAP_STATES) for step in range(3)], 0
    for room in rooms:
        if done < len(rows):
            done = work(_automaton(rows, int(tops.max()), room), done, room == rooms[-1])


def log_counts(rows: Rows, tops: Ints, max_gap: int) -> Floats:
    """For each row in turn, those of the norms from 1 to its top; NaN for a row that is past the limits."""
    rows, places = with_sorted_steps(rows), offsets_of(tops)
    given, counts = (rows.offsets, rows.codes, cast(Flags, rows.step_starts), tops, max_gap), np.empty(places[-1])
    _in_growing_room(
        rows, tops, lambda automaton, first, is_largest: _count(*given, automaton, places, counts, first, is_largest)
    )
    return counts


def draw(rows: Rows, counts: Ints, tops: Ints, factors: Floats, max_gap: int, rng: np.random.Generator) -> Rows:
    rows, size = with_sorted_steps(rows), int(counts @ tops)
    given = rows.offsets, rows.codes, cast(Flags, rows.step_starts), tops, max_gap
    found = np.zeros(counts.sum() + 1, np.int64), np.empty(size, np.int64), np.empty(size, np.bool_)
    _in_growing_room(
        rows, tops, lambda automaton, first, _: _draw(*given, automaton, factors, counts, rng, *found, first)
    )
    offsets, positions, step_starts = found
    return replace(
        rows, offsets=offsets, codes=rows.codes[positions[: offsets[-1]]], step_starts=step_starts[: offsets[-1]]
    )


@kernel
def _count(
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    tops: Ints,
    max_gap: int,
    automaton: _Automaton,
    places: Ints,
    counts: Floats,
    first: int,
    is_largest: bool,
) -> int:
    """From row `first` on, up to one that needs more room; return which that is."""
    for row in range(first, len(tops)):
        if not tops[row]:
            continue
        span, own = slice(offsets[row], offsets[row + 1]), counts[places[row] : places[row + 1]]
        outcome = _build(codes[span], step_starts[span], max_gap, automaton, own)
        if outcome == _NO_ROOM and not is_largest:
            return row
        if outcome < 0:
            own[:] = np.nan
    return len(tops)


@inlined
def _visit(codes: Codes, state: int, max_gap: int, automaton: _Automaton) -> tuple[int, int]:
    """List, by symbol, the positions that can come after a state. Return the numbers of symbols and of visits."""
    step_of, first_visit, visits = automaton.step_of, automaton.first_visit, automaton.visits
    kinds = count = reached = 0
    for at in range(automaton.bounds[state], automaton.bounds[state + 1]):
        end = automaton.ends[at]
        step, position = step_of[end] if state else -1, end + 1
        last_step = step + max_gap + 1 if state else len(codes)
        while position < len(codes) and step_of[position] <= last_step:
            opens = step_of[position] > step
            if opens and position < reached:
                position = reached
                continue
            symbol = 2 * codes[position] + opens
            visits[count, 0], visits[count, 1] = position, -1
            if first_visit[symbol] < 0:
                first_visit[symbol], automaton.symbols[kinds], kinds = count, symbol, kinds + 1
            else:
                visits[visits[first_visit[symbol], 2], 1] = count
            visits[first_visit[symbol], 2] = count
            count, position = count + 1, position + 1
        reached = position
    return kinds, count


@kernel
def _build(codes: Codes, step_starts: Flags, max_gap: int, automaton: _Automaton, log_counts: Floats) -> int:
    """The states of every norm below the largest, and the count of each norm. Return how many states."""
    step_of, levels, bounds, ends, paths, onward, last_edge, edges, newest, older, first_visit, visits, symbols = (
        automaton
    )
    in_logs, step = needs_logs(len(codes), len(log_counts) + 1), -1
    for position in range(len(codes)):
        step += step_starts[position]
        step_of[position], newest[position] = step, -1
    levels[0], levels[1], bounds[0], bounds[1], ends[0], paths[0] = 0, 1, 0, 1, -1, 0.0 if in_logs else 1.0
    states, edge_count, work = 1, 0, 0
    for norm in range(len(log_counts)):
        total, first_new, is_last = -np.inf if in_logs else 0.0, states, norm + 1 == len(log_counts)
        for state in range(levels[norm], first_new):
            kinds, count = _visit(codes, state, max_gap, automaton)
            onward[state] = paths[state] + np.log(kinds) if in_logs else paths[state] * kinds
            total, work = add(total, onward[state], in_logs), work + 4 * count + 10
            is_full = not is_last and max(bounds[states] + count, edge_count + kinds, states + kinds) >= len(ends)
            for kind in range(kinds):
                symbol = symbols[kind]
                visit, first_visit[symbol] = first_visit[symbol], -1
                if is_last or is_full:
                    continue
                start = end = bounds[states]
                while visit >= 0:
                    ends[end], end, visit = visits[visit, 0], end + 1, visits[visit, 1]
                same = newest[ends[start]]
                while same >= first_new:
                    at, is_alike = 0, bounds[same + 1] - bounds[same] == end - start
                    while is_alike and at < end - start:
                        is_alike, at = ends[bounds[same] + at] == ends[start + at], at + 1
                    work += 4 + at
                    if is_alike:
                        break
                    same = older[same]
                if same < first_new:
                    same, states = states, states + 1
                    bounds[states], paths[same], last_edge[same] = end, paths[state], -1
                    older[same], newest[ends[start]] = newest[ends[start]], same
                else:
                    paths[same] = add(paths[same], paths[state], in_logs)
                edges[edge_count, 0], edges[edge_count, 1] = state, 2 * ends[start] + (symbol & 1)
                edges[edge_count, 2], last_edge[same], edge_count = last_edge[same], edge_count, edge_count + 1
            if is_full or work > MAX_SEQUENCE_WORK:
                return _NO_ROOM if is_full else _TOO_MUCH_WORK
        levels[norm + 1], log_counts[norm] = first_new, total if in_logs else np.log(total)
    return states


@kernel
def _draw(
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    tops: Ints,
    max_gap: int,
    automaton: _Automaton,
    factors: Floats,
    counts: Ints,
    rng: np.random.Generator,
    pattern_offsets: Ints,
    positions: Ints,
    pattern_starts: Flags,
    first: int,
) -> int:
    """As `_count`. A norm is chosen, then the state before the last item, and then the way there, backwards."""
    levels, paths, onward, edges = automaton.levels, automaton.paths, automaton.onward, automaton.edges
    pattern, norms = counts[:first].sum(), np.empty(len(factors))
    for row in range(first, len(tops)):
        if not counts[row]:
            continue
        own, top = codes[offsets[row] : offsets[row + 1]], tops[row]
        if _build(own, step_starts[offsets[row] : offsets[row + 1]], max_gap, automaton, norms[:top]) < 0:
            return row
        in_logs = needs_logs(len(own), top + 1)
        for norm in range(top):
            norms[norm] += factors[norm + 1]
            if in_logs:
                accumulate(onward[levels[norm] :], levels[norm + 1] - levels[norm])
            for state in range(levels[norm] + 1, 0 if in_logs else levels[norm + 1]):
                onward[state] += onward[state - 1]
        accumulate(norms, top)
        for _ in range(counts[row]):
            norm, start = choose(norms, top, rng.random()), pattern_offsets[pattern]
            state = levels[norm] + choose(onward[levels[norm] :], levels[norm + 1] - levels[norm], rng.random())
            kinds, _visits = _visit(own, state, max_gap, automaton)
            symbol = automaton.symbols[int(rng.random() * kinds)]
            label = 2 * automaton.visits[automaton.first_visit[symbol], 0] + (symbol & 1)
            for kind in range(kinds):
                automaton.first_visit[automaton.symbols[kind]] = -1
            for at in range(start + norm, start - 1, -1):
                positions[at], pattern_starts[at] = offsets[row] + (label >> 1), label & 1
                edge, left = automaton.last_edge[state], rng.random()
                while state and edges[edge, 2] >= 0:
                    source = paths[edges[edge, 0]]
                    left -= np.exp(source - paths[state]) if in_logs else source / paths[state]
                    if left < 0:
                        break
                    edge = edges[edge, 2]
                if state:
                    state, label = edges[edge, 0], edges[edge, 1]
            pattern += 1
            pattern_offsets[pattern] = start + norm + 1
    return len(tops)
