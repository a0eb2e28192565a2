"""The values of scanned JSON lines, looked up by their place in a record."""

import json
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Bytes, Codes, Flags, Ints, kernel
from rps_spark.patterns.rows import offsets_of
from rps_spark.reading.text import json_scan
from rps_spark.reading.text.json_scan import BARE_ITEMS, BARE_SEQUENCE, NO_NODE, ROOT
from rps_spark.reading.text.json_tokens import BACKSLASH

_BARE_KEYS = {BARE_ITEMS: "items", BARE_SEQUENCE: "sequence"}


class ScannedLines:
    """Lines of JSON after their scan. A value is its position on the tape, and values always come in that order."""

    def __init__(self, data: bytes) -> None:
        self.data = data if data.endswith((b"\n", b"\r")) else data + b"\n"
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.lines, self.tape, self.tree = json_scan.scan(self.data)
        self._by_node, self._node_bounds = _grouped(self.tape.nodes, len(self.tree.parents))

    def __len__(self) -> int:
        return len(self.lines.kinds)

    def line(self, number: int) -> bytes:
        """Return a line without its line end."""
        return self.data[self.lines.bounds[number] : self.lines.bounds[number + 1]].rstrip(b"\r\n")

    def values_of(self, node: int, lines: Flags | None = None) -> Ints:
        """Return a node's values, in all lines or in those that are flagged."""
        if node == NO_NODE:
            return np.empty(0, np.int64)
        return self._within(self._by_node[self._node_bounds[node] : self._node_bounds[node + 1]], lines)

    def field_values(self, node: int, lines: Flags | None = None) -> Ints:
        """Return the values of all the fields of a node's objects."""
        is_field = np.zeros(len(self.tree.parents), np.bool_)
        is_field[self.fields_of(node)] = True
        return self._within(np.flatnonzero(is_field.take(self.tape.nodes)), lines)

    def fields_of(self, node: int) -> Ints:
        """Return the nodes of the fields that a node's objects have."""
        children = np.flatnonzero(self.tree.parents == node)
        return children[children != self.tree.elements[node]]

    def elements_of(self, node: int) -> int:
        """Return the node of the elements of a node's lists, or NO_NODE."""
        return int(self.tree.elements[node])

    def route_to(self, node: int) -> list[int]:
        """Return the nodes from a field of the record down to `node`."""
        parent = int(self.tree.parents[node])
        return [node] if parent == ROOT else [*self.route_to(parent), node]

    def lines_of(self, values: Ints) -> Codes:
        return self.tape.lines.take(values)

    def kinds_of(self, values: Ints) -> Bytes:
        return self.tape.kinds.take(values)

    def flag_lines(self, values: Ints) -> Flags:
        """Flag the lines that hold any of the values."""
        holds = np.zeros(len(self), np.bool_)
        holds[self.lines_of(values)] = True
        return holds

    def written(self, values: Ints) -> pa.Array:
        """Return single values as they are written."""
        return self._text(self.tape.starts.take(values), self.tape.ends.take(values))

    def strings(self, values: Ints) -> pa.Array:
        """Return what strings mean."""
        return _unescaped(self._text(self.tape.starts.take(values) + 1, self.tape.ends.take(values) - 1))

    @cached_property
    def keys(self) -> pa.Array:
        """Each node's key. It is empty for a node that is no field."""
        keys = _unescaped(self._text(self.tree.key_starts, self.tree.key_ends))
        first = [_BARE_KEYS.get(node, "") for node in range(BARE_SEQUENCE + 1)]
        return pa.concat_arrays([pa.array(first), keys[len(first) :]])

    def lines_with_twin_keys(self) -> Ints:
        """Return the lines that may have one key twice in an object, which the scan misses if escapes differ."""
        if b"\\" not in self.data:
            return np.empty(0, np.int64)
        fields = np.flatnonzero(self.tree.key_ends > self.tree.key_starts)
        key_codes = self.keys.take(fields).dictionary_encode().indices.to_numpy()
        places = self.tree.parents[fields].astype(np.int64) * len(fields) + key_codes
        _, groups, sizes = np.unique(places, return_inverse=True, return_counts=True)
        has_twin = sizes[groups] > 1
        if not has_twin.any():
            return np.empty(0, np.int64)
        group_of_node = np.full(len(self.tree.parents), -1)
        group_of_node[fields[has_twin]] = groups[has_twin]
        group_of_value = group_of_node[self.tape.nodes]
        values = np.flatnonzero(group_of_value >= 0)
        pairs = self.lines_of(values).astype(np.int64) * len(sizes) + group_of_value[values]
        distinct, counts = np.unique(pairs, return_counts=True)
        return distinct[counts > 1] // len(sizes)

    def _within(self, values: Ints, lines: Flags | None) -> Ints:
        if lines is None or lines.all():
            return values
        return values[lines.take(self.lines_of(values))]

    def _text(self, starts: Codes, ends: Codes) -> pa.Array:
        offsets = offsets_of(ends - starts).astype(np.int32)
        text = _joined(self.bytes, starts, offsets)
        return pa.Array.from_buffers(pa.string(), len(starts), [None, pa.py_buffer(offsets), pa.py_buffer(text)])


def _unescaped(texts: pa.Array) -> pa.Array:
    """Decode the escapes in the insides of JSON strings, once for each distinct string."""
    if not (np.frombuffer(texts.buffers()[2], np.uint8) == BACKSLASH).any():
        return texts
    encoded = pc.dictionary_encode(texts)
    distinct = json.loads('["' + '","'.join(encoded.dictionary.to_pylist()) + '"]')
    return pa.array(distinct, pa.string()).take(encoded.indices)


@kernel
def _grouped(nodes: Codes, node_count: int) -> tuple[Ints, Ints]:
    """Sort the values by node. Those of node n are `values[bounds[n]:bounds[n + 1]]`."""
    bounds = np.zeros(node_count + 1, np.int64)
    for node in nodes:
        bounds[np.uint64(node + 1)] += 1
    for node in range(node_count):
        bounds[node + 1] += bounds[node]
    free = bounds.copy()
    values = np.empty(len(nodes), np.int64)
    for value in range(len(nodes)):
        own = np.uint64(nodes[value])
        values[np.uint64(free[own])] = value
        free[own] += 1
    return values, bounds


@kernel
def _joined(data: Bytes, starts: Codes, offsets: Codes) -> Bytes:
    """Copy the piece of `data` at `starts[p]` to `text[offsets[p]:offsets[p + 1]]`, for each p."""
    text = np.empty(offsets[-1], np.uint8)
    for piece in range(len(starts)):
        source = np.uint64(starts[piece])
        target = np.uint64(offsets[piece])
        end = np.uint64(offsets[piece + 1])
        while target < end:
            text[target] = data[source]
            source += np.uint64(1)
            target += np.uint64(1)
    return text
