"""Check lines of JSON and list all their values, in one compiled pass over the bytes.

The values of all lines go on one tape, in the order of the text. Each belongs to a node of one tree, which stands for
its place in a record: `{"lines": [{"sku": 7}]}` has the nodes of `lines`, of its elements, and of their `sku`.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Bytes, Codes, borrowing, kernel
from rps_spark.reading.text.json_tokens import (
    CARRIAGE_RETURN,
    CLOSE_LIST,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    INVALID,
    LINE_FEED,
    LIST,
    OBJECT,
    OPEN_LIST,
    OPEN_OBJECT,
    QUOTE,
    is_line_end,
    past_blanks,
    past_string,
    past_value,
)

# What a line is. An odd one may be valid JSON too, but only Python's parser can say what it means.
RECORD, BLANK, ODD = range(3)

# The nodes that every tree has: a record, and the two fields that a line with a bare array stands for.
ROOT, BARE_ITEMS, BARE_SEQUENCE = range(3)
NO_NODE = -1

_DEEPEST = 32
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class Lines(NamedTuple):
    """The lines of the data. Line l is `data[bounds[l]:bounds[l + 1]]`, with its line end."""

    bounds: Codes
    kinds: Bytes


class Tape(NamedTuple):
    """The values of the lines that are records, each array with an entry for each value.

    A list or an object comes before what it holds. Any other value is `data[starts[v]:ends[v]]`, with its quotes.
    """

    lines: Codes
    nodes: Codes
    kinds: Bytes
    starts: Codes
    ends: Codes


class Tree(NamedTuple):
    """The places that values have in the records, each array with an entry for each node."""

    parents: Codes
    elements: Codes
    """The child that stands for the elements of the node's lists, or NO_NODE."""
    key_starts: Codes
    key_ends: Codes
    """A field's key is `data[key_starts[n]:key_ends[n]]`, without its quotes. Other nodes have an empty one."""


class _Scratch(NamedTuple):
    """What the scan needs only while it runs."""

    buckets: Codes
    """A hash table of the fields' nodes, by parent and key. ROOT, which is 0, marks a free bucket."""
    last_holders: Codes
    """For each field's node, where the last object with that field starts. This shows a repeated key."""
    open_values: Codes
    """For each depth, the value of the list or object that is open."""
    node_count: Codes
    """One number."""


def scan(data: bytes) -> tuple[Lines, Tape, Tree]:
    """Scan whole lines, the last one ended too."""
    # Memory that is never written costs nothing, so the arrays have room for the worst case.
    lines = Lines(_room(len(data) + 1), np.empty(len(data), np.uint8))
    most_values = len(data) // 2 + _DEEPEST + 2
    tape = Tape(
        lines=_room(most_values),
        nodes=_room(most_values),
        kinds=np.empty(most_values, np.uint8),
        starts=_room(most_values),
        ends=_room(most_values),
    )
    # Once the tree is full, a line with a new field is odd.
    most_nodes = 1 << (len(data) // 8 + 256).bit_length()
    tree = Tree(*(_room(most_nodes) for _ in Tree._fields))
    scratch = _Scratch(np.zeros(2 * most_nodes, np.int32), _room(most_nodes), _room(_DEEPEST), np.zeros(1, np.int32))

    highest_byte = 255 if _is_utf8(data) else 127
    line_count, value_count = _scan(np.frombuffer(data, np.uint8), highest_byte, lines, tape, tree, scratch)
    return (
        Lines(lines.bounds[: line_count + 1], lines.kinds[:line_count]),
        Tape._make(array[:value_count] for array in tape),
        Tree._make(array[: scratch.node_count[0]] for array in tree),
    )


def _room(size: int) -> Codes:
    return np.empty(size, np.int32)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


@kernel
def _scan(data: Bytes, highest_byte: int, lines: Lines, tape: Tape, tree: Tree, scratch: _Scratch) -> tuple[int, int]:
    """Fill `lines`, `tape` and `tree`. Return the number of lines and of values."""
    # These become ROOT, BARE_ITEMS and BARE_SEQUENCE.
    for parent in (NO_NODE, ROOT, ROOT):
        _add_node(tree, scratch, parent, 0, 0)
    line = 0
    value_count = 0
    lines.bounds[0] = 0
    while lines.bounds[line] < len(data):
        at = past_blanks(data, int(lines.bounds[line]))
        lines.kinds[line] = BLANK if is_line_end(data[at]) else ODD
        if data[at] == OPEN_OBJECT or data[at] == OPEN_LIST:
            end, new_count = _scan_record(data, at, highest_byte, value_count, tape, tree, scratch)
            if end != INVALID and is_line_end(data[end]):
                lines.kinds[line] = RECORD
                for value in range(value_count, new_count):
                    tape.lines[value] = line
                value_count = new_count
                at = end
        line += 1
        lines.bounds[line] = _past_line(data, at)
    return line, value_count


@borrowing
def _past_line(data: Bytes, at: int) -> int:
    while not is_line_end(data[at]):
        at += 1
    is_pair = data[at] == CARRIAGE_RETURN and at + 1 < len(data) and data[at + 1] == LINE_FEED
    return at + 2 if is_pair else at + 1


@borrowing
def _scan_record(
    data: Bytes, at: int, highest_byte: int, value: int, tape: Tape, tree: Tree, scratch: _Scratch
) -> tuple[int, int]:
    """Put a record's values on the tape, from `value` on. Return where it ends, or INVALID, and the tape's length."""
    node = _node_of_record(data, at)
    depth = 0
    while at != INVALID:
        end, kind = past_value(data, at, highest_byte)
        if end == INVALID or node == NO_NODE or depth == _DEEPEST:
            at = INVALID
            break
        tape.nodes[value] = node
        tape.kinds[value] = kind
        tape.starts[value] = at
        tape.ends[value] = end
        at = past_blanks(data, end)
        is_opened = kind in (LIST, OBJECT)
        if is_opened:
            scratch.open_values[depth] = value
            depth += 1
        value += 1

        # Close all that ends here.
        while depth and data[at] == _closing_bracket(tape.kinds[scratch.open_values[depth - 1]]):
            at = past_blanks(data, at + 1)
            depth -= 1
            is_opened = False
        if not depth:
            break

        # Go on to the next value of the innermost list or object.
        if not is_opened:
            at = past_blanks(data, at + 1) if data[at] == COMMA else INVALID
        if at != INVALID:
            holder = scratch.open_values[depth - 1]
            if tape.kinds[holder] == LIST:
                node = _node_of_elements(tree, scratch, tape.nodes[holder])
            else:
                at, node = _past_key(data, at, highest_byte, tape.nodes[holder], tape.starts[holder], tree, scratch)
    return at, value


@borrowing
def _node_of_record(data: Bytes, at: int) -> int:
    if data[at] == OPEN_OBJECT:
        return ROOT
    return BARE_SEQUENCE if data[past_blanks(data, at + 1)] == OPEN_LIST else BARE_ITEMS


@borrowing
def _closing_bracket(kind: int) -> int:
    return CLOSE_LIST if kind == LIST else CLOSE_OBJECT


@borrowing
def _past_key(
    data: Bytes, at: int, highest_byte: int, parent: int, holder_start: int, tree: Tree, scratch: _Scratch
) -> tuple[int, int]:
    """Pass a key and its colon, and return the field's node too. A key that its object has had before is INVALID."""
    end = past_string(data, at, highest_byte) if data[at] == QUOTE else INVALID
    after = INVALID
    node = NO_NODE
    if end != INVALID:
        node = _node_of_field(data, at + 1, end - 1, parent, tree, scratch)
        colon = past_blanks(data, end)
        if data[colon] == COLON and node != NO_NODE and scratch.last_holders[node] != holder_start:
            scratch.last_holders[node] = holder_start
            after = past_blanks(data, colon + 1)
    return after, node


@borrowing
def _node_of_field(data: Bytes, start: int, end: int, parent: int, tree: Tree, scratch: _Scratch) -> int:
    """Find or add the child of `parent` whose key is `data[start:end]`."""
    last_bucket = len(scratch.buckets) - 1
    bucket = _hash_of_key(data, start, end, parent) & last_bucket
    node = scratch.buckets[bucket]
    while node != ROOT and not (tree.parents[node] == parent and _has_key(data, start, end, tree, node)):
        bucket = (bucket + 1) & last_bucket
        node = scratch.buckets[bucket]
    if node == ROOT:
        node = _add_node(tree, scratch, parent, start, end)
        scratch.buckets[bucket] = max(node, ROOT)
    return node


@borrowing
def _hash_of_key(data: Bytes, start: int, end: int, parent: int) -> np.int64:
    hashed = np.uint64(parent)
    for at in range(start, end):
        hashed = hashed * np.uint64(257) + data[np.uint64(at)]
    return np.int64((hashed * _HASH_FACTOR) >> np.uint64(32))


@borrowing
def _has_key(data: Bytes, start: int, end: int, tree: Tree, node: int) -> bool:
    own_start = tree.key_starts[node]
    length = tree.key_ends[node] - own_start
    same = 0
    if length == end - start:
        while same < length and data[np.uint64(own_start + same)] == data[np.uint64(start + same)]:
            same += 1
    return same == length and same == end - start


@borrowing
def _node_of_elements(tree: Tree, scratch: _Scratch, parent: int) -> int:
    if tree.elements[parent] == NO_NODE:
        tree.elements[parent] = _add_node(tree, scratch, parent, 0, 0)
    return tree.elements[parent]


@borrowing
def _add_node(tree: Tree, scratch: _Scratch, parent: int, key_start: int, key_end: int) -> int:
    """Return a new node, or NO_NODE if the tree is full."""
    node = NO_NODE
    if scratch.node_count[0] < len(tree.parents):
        node = scratch.node_count[0]
        scratch.node_count[0] += 1
        tree.parents[node] = parent
        tree.elements[node] = NO_NODE
        tree.key_starts[node] = key_start
        tree.key_ends[node] = key_end
        scratch.last_holders[node] = -1
    return node
