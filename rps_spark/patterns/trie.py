"""Patterns as a trie, with an edge for each item."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Ints, inlined, kernel
from rps_spark.patterns.rows import offsets_of
from rps_spark.patterns.symbols import symbol_of

ROOT = 0


class Trie(NamedTuple):
    """A trie laid out for walking down from the root.

    edges: (nodes + 1,) node n has the edges from `edges[n]` up to `edges[n + 1]`, sorted by symbol.
    symbols: (nodes - 1,) each edge's symbol.
    targets: (nodes - 1,) the node that each edge leads to.
    first_pattern: (nodes,) a pattern that ends at each node, or -1.
    next_pattern: (patterns,) the next pattern that ends at the same node, or -1.
    """

    edges: Ints
    symbols: Ints
    targets: Ints
    first_pattern: Ints
    next_pattern: Ints


class Nodes(NamedTuple):
    """The nodes of a trie, numbered in preorder.

    parents: (nodes,) each node's parent.
    symbols: (nodes,) the symbol of the edge into each node.
    first_pattern, next_pattern: as in `Trie`.
    ends: (patterns,) the node at which each pattern ends.
    """

    parents: Ints
    symbols: Ints
    first_pattern: Ints
    next_pattern: Ints
    ends: Ints


@kernel
def build_nodes(offsets: Ints, pattern_symbols: Ints, order: Ints) -> Nodes:
    """Insert the patterns in their sorted `order`, in which each shares its longest prefix with the one before it."""
    most_nodes = len(pattern_symbols) + 1
    parents = np.zeros(most_nodes, np.int64)
    symbols = np.zeros(most_nodes, np.int64)
    first_pattern = np.full(most_nodes, -1)
    next_pattern = np.full(len(order), -1)
    ends = np.empty(len(order), np.int64)
    # The previous pattern's node at each depth.
    path = np.zeros(most_nodes, np.int64)
    previous_length = 0
    node_count = 1
    for pattern in order:
        start = offsets[pattern]
        length = offsets[pattern + 1] - start
        shared = 0
        while shared < min(length, previous_length) and symbols[path[shared + 1]] == pattern_symbols[start + shared]:
            shared += 1
        for depth in range(shared, length):
            parents[node_count] = path[depth]
            symbols[node_count] = pattern_symbols[start + depth]
            path[depth + 1] = node_count
            node_count += 1
        end = path[length]
        ends[pattern] = end
        next_pattern[pattern] = first_pattern[end]
        first_pattern[end] = pattern
        previous_length = length
    return Nodes(parents[:node_count], symbols[:node_count], first_pattern[:node_count], next_pattern, ends)


def trie_of(nodes: Nodes) -> Trie:
    # Nodes were made in sorted order, so a stable sort leaves each node's edges sorted too.
    targets = np.argsort(nodes.parents[1:], kind="stable") + 1
    edges = offsets_of(np.bincount(nodes.parents[1:], minlength=len(nodes.parents)))
    return Trie(edges, nodes.symbols[targets], targets, nodes.first_pattern, nodes.next_pattern)


@inlined
def first_edge(symbols: Ints, low: int, high: int, symbol: int) -> int:
    """Find the first edge from `low` up to `high` whose symbol is at least `symbol`. Return `high` if there is none."""
    while low < high:
        middle = (low + high) >> 1
        if symbols[middle] < symbol:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def root_edges_of(trie: Trie, vocabulary_size: int, opens: bool) -> Ints:
    """Do `first_edge` at the root for every item at once. The root has the most edges, and every row starts there."""
    root_symbols = trie.symbols[: trie.edges[ROOT + 1]]
    root_edges = np.empty(vocabulary_size, np.int64)
    edge = 0
    for code in range(vocabulary_size):
        while edge < len(root_symbols) and root_symbols[edge] < symbol_of(code, opens):
            edge += 1
        root_edges[code] = edge
    return root_edges
