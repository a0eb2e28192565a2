"""The automaton of one row, whose paths are the distinct subsequences that pass over at most `max_gap` steps at a time.

A first occurrence is not enough here, since a later one may go on where that cannot. So a pattern's state is the set of
all positions at which it can end. The states are built a norm at a time.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Floats, borrowing, inlined, kernel
from rps_spark.patterns.limits import MAX_SEQUENCE_WORK
from rps_spark.patterns.sequences.arithmetic import add, log_of, needs_logs, one, scale, zero
from rps_spark.patterns.symbols import opens_step, symbol_of

START = 0
"""The state of the empty pattern."""

# The outcomes of `build`.
BUILT = 0
TOO_MUCH_WORK = -1
NO_ROOM = -2

# The columns of `Automaton.edges`.
SOURCE = 0
LABEL = 1
PREVIOUS_EDGE = 2

# The columns of `Successors.visits`.
POSITION = 0
_NEXT_VISIT = 1
_LAST_VISIT = 2

# The work that is counted for extending a state, for each of its visits, and for comparing it with another.
_STATE_COST = 10
_VISIT_COST = 4
_COMPARISON_COST = 4


class Automaton(NamedTuple):
    """Scratch space for the states and edges of one row. In its linked lists, -1 is the end.

    step_of: (longest row + 1,) each position's step.
    levels: (norms + 2,) the first state of each norm.
    bounds, ends: state s is the positions `ends[bounds[s]:bounds[s + 1]]`.
    paths: (room,) how many distinct patterns lead to each state.
    onward: (room,) that, times the number of ways to go on from it.
    last_edge: (room,) the newest edge into each state.
    edges: (room, 3) each edge's SOURCE state, its LABEL, and the PREVIOUS_EDGE into the same state.
        A label is a symbol that has a position of the item in place of its code.
    newest: (longest row + 1,) for each position, the newest state that starts with it.
    older: (room,) for each state, the one before it that starts with the same position.
    """

    step_of: Codes
    levels: Codes
    bounds: Codes
    ends: Codes
    paths: Floats
    onward: Floats
    last_edge: Codes
    edges: Codes
    newest: Codes
    older: Codes


class Successors(NamedTuple):
    """Scratch space for the ways to go on from one state. A visit is a position where the next item can be.

    symbols: (2 * longest row + 2,) the distinct symbols that can come next.
    first_visit: (2 * vocabulary,) each symbol's first visit, or -1.
    visits: (2 * longest row + 2, 3) each visit's POSITION and the next visit of its symbol. A symbol's first visit
        also holds its last.
    """

    symbols: Codes
    first_visit: Codes
    visits: Codes


def new_automaton(longest: int, max_norm: int, room: int) -> Automaton:
    return Automaton(
        step_of=np.empty(longest + 1, np.int32),
        levels=np.empty(max_norm + 2, np.int32),
        bounds=np.empty(room + 1, np.int32),
        ends=np.empty(room, np.int32),
        paths=np.empty(room),
        onward=np.empty(room),
        last_edge=np.empty(room, np.int32),
        edges=np.empty((room, 3), np.int32),
        newest=np.empty(longest + 1, np.int32),
        older=np.empty(room, np.int32),
    )


def new_successors(longest: int, vocabulary_size: int) -> Successors:
    # A position can be visited twice: to open a step, and to join one.
    most_visits = 2 * (longest + 1)
    return Successors(
        symbols=np.empty(most_visits, np.int32),
        first_visit=np.full(2 * vocabulary_size, -1, np.int32),
        visits=np.empty((most_visits, 3), np.int32),
    )


@inlined
def list_successors(
    codes: Codes, state: int, max_gap: int, automaton: Automaton, successors: Successors
) -> tuple[int, int]:
    """List, by symbol, the positions that can come after a state. Return the numbers of symbols and of visits.

    The caller must set `first_visit` back to -1 for each of the symbols.
    """
    step_of = automaton.step_of
    symbols, first_visit, visits = successors
    symbol_count = 0
    visit_count = 0
    reached = 0
    for index in range(automaton.bounds[state], automaton.bounds[state + 1]):
        end = automaton.ends[index]
        # A pattern may begin anywhere.
        step = -1 if state == START else step_of[end]
        last_step = len(codes) if state == START else step + max_gap + 1
        position = end + 1
        while position < len(codes) and step_of[position] <= last_step:
            opens = step_of[position] > step
            if opens and position < reached:
                # An earlier end has visited these already.
                position = reached
                continue
            symbol = np.uint32(symbol_of(codes[position], opens))
            visits[np.uint32(visit_count), POSITION] = position
            visits[np.uint32(visit_count), _NEXT_VISIT] = -1
            if first_visit[symbol] < 0:
                first_visit[symbol] = visit_count
                symbols[symbol_count] = symbol
                symbol_count += 1
            else:
                last_visit = visits[first_visit[symbol], _LAST_VISIT]
                visits[last_visit, _NEXT_VISIT] = visit_count
            visits[first_visit[symbol], _LAST_VISIT] = visit_count
            visit_count += 1
            position += 1
        reached = position
    return symbol_count, visit_count


@kernel
def build(
    codes: Codes, step_starts: Flags, max_gap: int, automaton: Automaton, successors: Successors, log_counts: Floats
) -> int:
    """Build a row's automaton, and set `log_counts[l - 1]` to the log of the number of its patterns of norm l.

    The states of the largest norm are not needed, and not built. Return BUILT, NO_ROOM or TOO_MUCH_WORK.
    """
    _, levels, bounds, ends, paths, onward, _, _, _, _ = automaton
    symbols, first_visit, visits = successors
    in_logs = needs_logs(len(codes), len(log_counts))

    _reset(automaton, step_starts, in_logs)
    state_count = 1
    edge_count = 0
    work = 0
    for norm in range(len(log_counts)):
        total = zero(in_logs)
        next_level = state_count
        is_last = norm + 1 == len(log_counts)
        for state in range(levels[norm], next_level):
            symbol_count, visit_count = list_successors(codes, state, max_gap, automaton, successors)
            onward[state] = scale(paths[state], symbol_count, in_logs)
            total = add(total, onward[state], in_logs)
            work += _STATE_COST + _VISIT_COST * visit_count
            needed = max(bounds[state_count] + visit_count, edge_count + symbol_count, state_count + symbol_count)
            is_full = not is_last and needed >= len(ends)
            for index in range(symbol_count):
                symbol = np.uint32(symbols[index])
                visit = first_visit[symbol]
                first_visit[symbol] = -1
                if is_last or is_full:
                    continue
                # Write the target as a new state, and keep that unless there is an equal one.
                _write_ends(automaton, state_count, visits, visit)
                target, cost = _find_equal(automaton, state_count, next_level)
                work += cost
                if target < 0:
                    target = state_count
                    _keep_state(automaton, target, state)
                    state_count += 1
                else:
                    paths[target] = add(paths[target], paths[state], in_logs)
                label = symbol_of(visits[visit, POSITION], opens_step(symbols[index]))
                _add_edge(automaton, edge_count, state, target, label)
                edge_count += 1
            if is_full or work > MAX_SEQUENCE_WORK:
                return NO_ROOM if is_full else TOO_MUCH_WORK
        levels[norm + 1] = next_level
        log_counts[norm] = log_of(total, in_logs)
    return BUILT


@borrowing
def _write_ends(automaton: Automaton, state: int, visits: Codes, visit: int) -> None:
    """Give a state the positions of the visits from `visit` on."""
    end = automaton.bounds[state]
    while visit >= 0:
        automaton.ends[np.uint64(end)] = visits[visit, POSITION]
        end += 1
        visit = visits[visit, _NEXT_VISIT]
    automaton.bounds[state + 1] = end


@borrowing
def _find_equal(automaton: Automaton, state: int, first_state: int) -> tuple[int, int]:
    """Find a state from `first_state` on with the same ends as `state`. Return it or -1, and the work done."""
    bounds = automaton.bounds
    ends = automaton.ends
    start = bounds[state]
    size = bounds[state + 1] - start
    cost = 0
    other = automaton.newest[ends[start]]
    while other >= first_state:
        compared = 0
        is_equal = bounds[other + 1] - bounds[other] == size
        while is_equal and compared < size:
            is_equal = ends[np.uint64(bounds[other] + compared)] == ends[np.uint64(start + compared)]
            compared += 1
        cost += _COMPARISON_COST + compared
        if is_equal:
            break
        other = automaton.older[other]
    return (other if other >= first_state else -1), cost


@borrowing
def _keep_state(automaton: Automaton, state: int, source: int) -> None:
    """List a new state for later comparisons, with the patterns that lead to it from `source`."""
    first_end = automaton.ends[automaton.bounds[state]]
    automaton.older[state] = automaton.newest[first_end]
    automaton.newest[first_end] = state
    automaton.paths[state] = automaton.paths[source]
    automaton.last_edge[state] = -1


@borrowing
def _add_edge(automaton: Automaton, edge: int, source: int, target: int, label: int) -> None:
    index = np.uint64(edge)
    automaton.edges[index, SOURCE] = source
    automaton.edges[index, LABEL] = label
    automaton.edges[index, PREVIOUS_EDGE] = automaton.last_edge[target]
    automaton.last_edge[target] = edge


@inlined
def _reset(automaton: Automaton, step_starts: Flags, in_logs: bool) -> None:
    """Number a new row's steps, and leave only the start state, which ends before the first position."""
    step = -1
    for position in range(len(step_starts)):
        step += step_starts[position]
        automaton.step_of[position] = step
        automaton.newest[position] = -1
    automaton.levels[0] = START
    automaton.levels[1] = START + 1
    automaton.bounds[START] = 0
    automaton.bounds[START + 1] = 1
    automaton.ends[0] = -1
    automaton.paths[START] = one(in_logs)
