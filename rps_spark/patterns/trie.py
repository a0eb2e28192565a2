"""Patterns as a trie with an edge for each item, and how a row walks it under a limit on gaps."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Ints, inlined, kernel


class Trie(NamedTuple):
    """Node n's edges are `edges[n]` to `edges[n + 1]`, by symbol; edge e leads to node `targets[e]`."""

    edges: Ints
    symbols: Ints
    targets: Ints
    first_pattern: Ints
    """The pattern that ends at a node, or -1; equal ones follow it through `next_pattern`."""
    next_pattern: Ints


@kernel
def build_nodes(offsets: Ints, items: Ints, order: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    parents, labels = np.zeros(len(items) + 1, np.int64), np.zeros(len(items) + 1, np.int64)
    first, following, ends = np.full(len(items) + 1, -1), np.full(len(order), -1), np.empty(len(order), np.int64)
    path, depth_so_far, nodes = np.zeros(len(items) + 1, np.int64), 0, 1
    for pattern in order:
        start, length = offsets[pattern], offsets[pattern + 1] - offsets[pattern]
        depth = 0
        while depth < min(length, depth_so_far) and labels[path[depth + 1]] == items[start + depth]:
            depth += 1
        for new in range(depth, length):
            parents[nodes], labels[nodes], path[new + 1] = path[new], items[start + new], nodes
            nodes += 1
        depth_so_far, ends[pattern] = length, path[length]
        following[pattern], first[path[length]] = first[path[length]], pattern
    return parents[:nodes], labels[:nodes], first[:nodes], following, ends


@inlined
def first_edge(labels: Ints, low: int, high: int, symbol: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if labels[middle] < symbol else (low, middle)
    return low


@kernel
def match_within_gap(
    trie: Trie,
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    items: int,
    max_gap: int,
    found_offsets: Ints,
    found: Codes,
) -> tuple[int, int]:
    """Match rows while there is room for any outcome. Return how many, and the steps that it took.

    The earliest occurrence of a prefix may be too far back, so every step at which one ends is followed.
    """
    edges, labels, targets, first_pattern, next_pattern = trie
    # Steps are numbered on from row to row, so nothing needs clearing.
    last_end, in_step, step = np.full(len(first_pattern), -1), np.full(items, -1), 0
    active, ended = np.empty(len(first_pattern) + 1, np.int64), np.empty(len(first_pattern) + 1, np.int64)
    is_active, size, work = np.zeros(len(first_pattern), np.bool_), 0, 0
    root_edges = np.searchsorted(labels[: edges[1]], 2 * np.arange(items) + 1)
    for row in range(len(offsets) - 1):
        if size + len(next_pattern) > len(found):
            return row, work
        start, first_step, active[0], actives = offsets[row], step, 0, 1
        while start < offsets[row + 1]:
            end = start + 1
            while end < offsets[row + 1] and not step_starts[end]:
                end += 1
            for position in range(start, end):
                if codes[position] >= 0:
                    in_step[codes[position]] = step
            # First the active nodes open this step, and then those that end in it take more of its items.
            count = at = 0
            while at < actives + count * (end - start > 1):
                node, opens = active[at] if at < actives else ended[at - actives], at < actives
                low, high, at = edges[node], edges[node + 1], at + 1
                by_edge = high - low <= end - start
                for index in range(high - low if by_edge else end - start):
                    code = labels[low + index] >> 1 if by_edge else codes[start + index]
                    if code < 0 or in_step[code] != step:
                        continue
                    symbol = 2 * code + opens
                    edge = (
                        low + index if by_edge else first_edge(labels, low, high, symbol) if node else root_edges[code]
                    )
                    if edge == high or labels[edge] != symbol:
                        continue
                    child = targets[edge]
                    pattern = first_pattern[child] if last_end[child] < first_step else -1
                    while pattern >= 0:
                        found[size], size, pattern = pattern, size + 1, next_pattern[pattern]
                    last_end[child], ended[count], count = step, child, count + 1
            work, kept = work + at, 1
            for index in range(1, actives + count):
                node = active[index] if index < actives else ended[index - actives]
                stays = last_end[node] + max_gap >= step and edges[node + 1] > edges[node]
                if index < actives or not is_active[node]:
                    is_active[node], active[kept] = stays, node
                    kept += stays
            start, step, actives = end, step + 1, kept
        is_active[active[:actives]] = False
        found_offsets[row + 1] = size
    return len(offsets) - 1, work
