"""Match sequences against a trie one step at a time, under a limit on gaps.

The earliest occurrence of a prefix may be too far back to go on from, so every step at which one ends is followed.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Ints, inlined, kernel
from rps_spark.patterns.matching.matches import Matches
from rps_spark.patterns.rows import Columns
from rps_spark.patterns.symbols import code_of, symbol_of
from rps_spark.patterns.trie import ROOT, Trie, first_edge, root_edges_of


class _Frontier(NamedTuple):
    """The nodes whose prefixes the row at hand can extend.

    queue: (2 * nodes + 1,) first the active nodes, which may open the next step: the root, and those that ended within
        the gap. After them come the nodes that end in the step at hand.
    is_active: (nodes,) whether each node but the root is among the active ones.
    last_end: (nodes,) the latest step at which each node's prefix ended.
    last_step_of: (vocabulary,) the latest step that held each code.

    Steps are numbered on from row to row, so the last two never need clearing.
    """

    queue: Ints
    is_active: Flags
    last_end: Ints
    last_step_of: Ints


class _Step(NamedTuple):
    """A step of a row, which has the items `codes[start:end]`."""

    number: int
    start: int
    end: int


@kernel
def match_within_gap(trie: Trie, rows: Columns, vocabulary_size: int, max_gap: int, found: Matches) -> tuple[int, int]:
    """Match rows while `found` has room for any outcome. Return how many, and how many moves in the trie they took."""
    offsets, codes, step_starts = rows
    node_count = len(trie.first_pattern)
    queue = np.empty(2 * node_count + 1, np.int64)
    is_active = np.zeros(node_count, np.bool_)
    last_end = np.full(node_count, -1)
    frontier = _Frontier(queue, is_active, last_end, np.full(vocabulary_size, -1))
    root_edges = root_edges_of(trie, vocabulary_size, True)

    number = 0
    size = 0
    moves = 0
    for row in range(len(offsets) - 1):
        if size + len(trie.next_pattern) > len(found.patterns):
            return row, moves
        first_step = number
        queue[0] = ROOT
        active = 1
        start = offsets[row]
        while start < offsets[row + 1]:
            step = _Step(number, start, _step_end(step_starts, start, offsets[row + 1]))
            queued, visited = _follow_edges(trie, root_edges, codes, step, frontier, active)
            moves += visited
            for index in range(active, queued):
                node = queue[index]
                # A pattern is reported the first time that it ends in the row.
                pattern = trie.first_pattern[node] if last_end[node] < first_step else -1
                while pattern >= 0:
                    found.patterns[size] = pattern
                    size += 1
                    pattern = trie.next_pattern[pattern]
                last_end[node] = number
            active = _keep_active(trie.edges, frontier, active, queued, number - max_gap)
            start = step.end
            number += 1
        for index in range(active):
            is_active[queue[index]] = False
        found.offsets[row + 1] = size
    return len(offsets) - 1, moves


@inlined
def _step_end(step_starts: Flags, start: int, row_end: int) -> int:
    end = start + 1
    while end < row_end and not step_starts[np.uint64(end)]:
        end += 1
    return end


@inlined
def _follow_edges(
    trie: Trie, root_edges: Ints, codes: Codes, step: _Step, frontier: _Frontier, active: int
) -> tuple[int, int]:
    """Queue the nodes that end in `step` behind the `active` ones. Return the queue's length and the nodes visited.

    First the active nodes open the step, and then those that end in it take more of its items.
    """
    queue, _, _, last_step_of = frontier
    for position in range(step.start, step.end):
        code = codes[np.uint64(position)]
        if code >= 0:
            last_step_of[code] = step.number
    step_size = step.end - step.start
    queued = active
    visited = 0
    while visited < (queued if step_size > 1 else active):
        node = queue[np.uint64(visited)]
        opens = visited < active
        visited += 1
        low = trie.edges[node]
        high = trie.edges[node + 1]
        # Go through the node's edges or the step's items, whichever are fewer.
        if high - low <= step_size:
            for edge in range(low, high):
                code = code_of(trie.symbols[edge])
                if last_step_of[code] == step.number and trie.symbols[edge] == symbol_of(code, opens):
                    queue[np.uint64(queued)] = trie.targets[edge]
                    queued += 1
        else:
            for position in range(step.start, step.end):
                code = codes[np.uint64(position)]
                if code < 0:
                    continue
                symbol = symbol_of(code, opens)
                edge = root_edges[code] if node == ROOT else first_edge(trie.symbols, low, high, symbol)
                if edge < high and trie.symbols[edge] == symbol:
                    queue[np.uint64(queued)] = trie.targets[edge]
                    queued += 1
    return queued, visited


@inlined
def _keep_active(edges: Ints, frontier: _Frontier, active: int, queued: int, oldest_step: int) -> int:
    """Keep the root, and once each the queued nodes that have edges and ended at `oldest_step` or later.

    Return how many that leaves.
    """
    queue, is_active, last_end, _ = frontier
    kept = 1
    for index in range(1, queued):
        node = queue[index]
        if index < active or not is_active[node]:
            stays = last_end[node] >= oldest_step and edges[node + 1] > edges[node]
            is_active[node] = stays
            # The entry is overwritten unless the node stays. A branch on that would often be mispredicted.
            queue[kept] = node
            kept += stays
    return kept
