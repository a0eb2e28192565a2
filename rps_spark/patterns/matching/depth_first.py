"""Match rows against a trie depth first, when gaps have no limit.

Each step of a pattern is placed as early in the row as it can go, so the cost follows the prefixes that the row
contains. An itemset is a sequence of one step.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, borrowing, inlined, kernel
from rps_spark.patterns.matching.matches import Matches
from rps_spark.patterns.rows import Columns
from rps_spark.patterns.symbols import code_of, opens_step, symbol_of
from rps_spark.patterns.trie import Trie, first_edge, root_edges_of

# At a node with more edges than this for each item of the row, it is quicker to look the items up than to scan.
_EDGES_AN_ITEM = 6


class Occurrences(NamedTuple):
    """Scratch space for where the items of one row occur. An occurrence is an index into the row, and -1 is none.

    first_of: (vocabulary,) each code's first occurrence.
    next_of: (longest row + 1,) the next occurrence of the same item.
    step_of: (longest row + 1,) each occurrence's step. It stays zero for itemsets.
    present: (longest row + 1,) the row's distinct codes.
    """

    first_of: Ints
    next_of: Ints
    step_of: Ints
    present: Ints


class Path(NamedTuple):
    """Scratch space for the way from the root to the node at hand. Each array has an entry for each depth.

    nodes: the node at that depth.
    symbols: the symbol of the edge into it.
    steps: the step of the row where its prefix ends.
    utilities: the prefix's utility in the row.
    untried_edge: the node's first edge that has not been tried.
    looked_up: how many of the row's codes have been looked up among its edges.
    """

    nodes: Ints
    symbols: Ints
    steps: Ints
    utilities: Floats
    untried_edge: Ints
    looked_up: Ints


def new_occurrences(vocabulary_size: int, longest_row: int) -> Occurrences:
    return Occurrences(
        first_of=np.full(vocabulary_size, -1, np.int64),
        next_of=np.empty(longest_row + 1, np.int64),
        step_of=np.zeros(longest_row + 1, np.int64),
        present=np.empty(longest_row + 1, np.int64),
    )


def new_path(longest_pattern: int) -> Path:
    depths = longest_pattern + 2
    return Path(
        nodes=np.zeros(depths, np.int64),
        symbols=np.zeros(depths, np.int64),
        steps=np.zeros(depths, np.int64),
        utilities=np.zeros(depths),
        untried_edge=np.zeros(depths, np.int64),
        looked_up=np.zeros(depths, np.int64),
    )


@kernel
def match_depth_first(
    trie: Trie, rows: Columns, utilities: Floats, occurrences: Occurrences, path: Path, found: Matches
) -> tuple[int, int]:
    """Match rows while `found` has room for any outcome. Return how many, and how many moves in the trie they took.

    Items that no pattern has are -1 in `rows`.
    """
    first_of, _, step_of, present = occurrences
    root_edges = root_edges_of(trie, len(first_of), False)

    size = 0
    moves = 0
    for row in range(len(rows.offsets) - 1):
        if size + len(trie.next_pattern) > len(found.patterns):
            return row, moves
        distinct = _list_occurrences(rows, row, occurrences)
        depth = 0
        path.untried_edge[0] = 0
        path.looked_up[0] = 0
        while depth >= 0:
            moves += 1
            edge = _next_edge(trie, root_edges, occurrences, distinct, path, depth)
            if edge < 0:
                depth -= 1
                continue
            path.untried_edge[depth] = edge + 1
            occurrence = _place(occurrences, trie.symbols[edge], path, depth)
            if occurrence < 0:
                continue
            depth += 1
            _enter(trie, edge, step_of[occurrence], path, depth)
            if len(utilities):
                path.utilities[depth] = path.utilities[depth - 1] + utilities[rows.offsets[row] + occurrence]
            size = _report(trie, path, depth, found, size)
        for index in range(distinct):
            first_of[np.uint64(present[index])] = -1
        found.offsets[row + 1] = size
    return len(rows.offsets) - 1, moves


@borrowing
def _next_edge(trie: Trie, root_edges: Ints, occurrences: Occurrences, distinct: int, path: Path, depth: int) -> int:
    """Find an untried edge of the node at `depth` whose item is in the row. Return -1 if there is none."""
    edges, symbols, _, _, _ = trie
    first_of, _, _, present = occurrences
    node = np.uint64(path.nodes[depth])
    low = edges[node]
    high = edges[node + np.uint64(1)]
    edge = path.untried_edge[depth]
    if depth == 0 or high - low > _EDGES_AN_ITEM * distinct:
        looked_up = path.looked_up[depth]
        # The item that was looked up last may have a second edge, right after its first.
        if looked_up == 0 or edge == high or code_of(symbols[edge]) != present[looked_up - 1]:
            edge = high
        while edge == high and looked_up < distinct:
            code = present[np.uint64(looked_up)]
            looked_up += 1
            edge = root_edges[np.uint64(code)]
            if depth > 0:
                edge = first_edge(symbols, low, high, symbol_of(code, False))
            if edge < high and code_of(symbols[np.uint64(edge)]) != code:
                edge = high
        path.looked_up[depth] = looked_up
    else:
        while edge < high and first_of[code_of(symbols[np.uint64(edge)])] < 0:
            edge += 1
    return -1 if edge == high else edge


@borrowing
def _from_step(occurrences: Occurrences, occurrence: int, step: int) -> int:
    """Go on from `occurrence` to the item's first occurrence at `step` or later. Return -1 if there is none."""
    while occurrence >= 0 and occurrences.step_of[occurrence] < step:
        occurrence = occurrences.next_of[occurrence]
    return occurrence


@borrowing
def _place(occurrences: Occurrences, symbol: int, path: Path, depth: int) -> int:
    """Find the earliest occurrence at which `symbol` can extend the prefix at `depth`, or return -1."""
    first_of, _, step_of, _ = occurrences
    prefix_end = path.steps[depth]
    earliest = prefix_end + 1 if opens_step(symbol) else prefix_end
    occurrence = _from_step(occurrences, first_of[code_of(symbol)], earliest)
    # An item that joins a step may push it later, to where all of that step's items meet again.
    while occurrence >= 0 and not opens_step(symbol) and step_of[occurrence] != prefix_end:
        wanted = step_of[occurrence]
        member = depth
        while True:
            other = _from_step(occurrences, first_of[code_of(path.symbols[member])], wanted)
            if other < 0 or step_of[other] != wanted or opens_step(path.symbols[member]):
                break
            member -= 1
        if other >= 0 and step_of[other] == wanted:
            break
        occurrence = -1 if other < 0 else _from_step(occurrences, occurrence, step_of[other])
    return occurrence


@inlined
def _list_occurrences(rows: Columns, row: int, occurrences: Occurrences) -> int:
    """Note where the items of a row occur, and return how many distinct codes it has."""
    offsets, codes, step_starts = rows
    first_of, next_of, step_of, present = occurrences
    start = offsets[row]
    length = offsets[row + 1] - start
    step = 0
    if len(step_starts):
        for item in range(length):
            step += step_starts[np.uint64(start + item)]
            step_of[item] = step
    distinct = 0
    for item in range(length - 1, -1, -1):
        code = codes[np.uint64(start + item)]
        if code >= 0:
            # The entry is kept only for a new code. A branch on that would often be mispredicted.
            present[np.uint64(distinct)] = code
            distinct += first_of[code] < 0
            next_of[item] = first_of[code]
            first_of[code] = item
    return distinct


@inlined
def _enter(trie: Trie, edge: int, step: int, path: Path, depth: int) -> None:
    """Put the target of `edge` on the path at `depth`, with its item placed in `step`."""
    node = np.uint64(trie.targets[np.uint64(edge)])
    path.nodes[depth] = node
    path.symbols[depth] = trie.symbols[edge]
    path.steps[depth] = step
    path.untried_edge[depth] = trie.edges[node]
    path.looked_up[depth] = 0


@inlined
def _report(trie: Trie, path: Path, depth: int, found: Matches, size: int) -> int:
    """Append the patterns that end at `depth` to the `size` matches so far, and return the new size."""
    pattern = trie.first_pattern[np.uint64(path.nodes[depth])]
    while pattern >= 0:
        found.patterns[np.uint64(size)] = pattern
        if len(found.utilities):
            found.utilities[size] = path.utilities[depth]
        size += 1
        pattern = trie.next_pattern[pattern]
    return size
