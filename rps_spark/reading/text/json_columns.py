"""Columns from scanned lines of JSON, with no Python object for any row.

Python's parser gives each column its type. This finds the values that surely have that type, and converts those.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Bytes, Codes, Flags, Ints, kernel
from rps_spark.reading.text.json_fields import Field
from rps_spark.reading.text.json_scan import NO_NODE
from rps_spark.reading.text.json_tokens import (
    BOOLEAN,
    INTEGER,
    KIND_COUNT,
    LIST,
    LONG_INTEGER,
    NULL,
    OBJECT,
    REAL,
    STRING,
)
from rps_spark.reading.text.json_values import ScannedLines

_KINDS_OF_TYPE = {
    pa.string(): (STRING,),
    pa.bool_(): (BOOLEAN,),
    pa.int64(): (INTEGER, LONG_INTEGER),
    pa.float64(): (REAL,),
}
_NO_LINE = -1
_MINUS, _ZERO, _SMALL_T = b"-0t"

Route = list[int]
"""The nodes from some node down to a column's field, each the parent of the next."""


def model_lines(scanned: ScannedLines, node: int, lines: Flags) -> Iterator[int]:
    """Yield the first of the flagged lines with each kind of value, in a node, in its lists and in its objects."""
    firsts = _first_line_of_each_kind(scanned.values_of(node), scanned.tape.kinds, scanned.tape.lines, lines)
    yield from firsts[firsts != _NO_LINE].tolist()
    if firsts[LIST] != _NO_LINE:
        yield from model_lines(scanned, scanned.elements_of(node), lines)
    if firsts[OBJECT] != _NO_LINE:
        firsts = _first_line_of_each_kind(scanned.field_values(node), scanned.tape.kinds, scanned.tape.lines, lines)
        yield from firsts[firsts != _NO_LINE].tolist()


@dataclass(frozen=True)
class ScannedColumn:
    """A column of the table, and where the scanned lines have it."""

    scanned: ScannedLines
    spellings: list[Field]
    type: pa.DataType
    mixes_numbers: bool
    """Whether integers may stand among its floats."""
    absent: str | None
    """Its value in a line without the field."""

    def misfits(self) -> Flags:
        """Flag the lines whose value may not be of the column's type."""
        is_misfit = np.zeros(len(self.scanned), np.bool_)
        if self.absent is not None and self.type != pa.string():
            is_misfit = ~np.any([is_misfit, *(field.lines for field in self.spellings)], axis=0)
        for field in self.spellings:
            for values in self._misfit_values(self.scanned.route_to(field.node), self.type):
                if len(values):
                    is_misfit |= field.lines & self.scanned.flag_lines(values)
        return is_misfit

    def array(self, lines: Flags) -> pa.Array:
        """Return the value of each flagged line. None of them is a misfit."""
        parts = []
        # For each line, its value's position in the parts.
        positions = np.full(len(lines), -1)
        size = 0
        for field in self.spellings:
            own_lines = field.lines & lines
            route = self.scanned.route_to(field.node)
            part = self._array(route, self.scanned.values_of(route[0], own_lines), self.type, own_lines)
            if len(part) == np.count_nonzero(lines):
                return part
            positions[own_lines] = size + np.arange(len(part))
            size += len(part)
            parts.append(part)
        parts.append(pa.array([self.absent]) if self.absent and self.type == pa.string() else pa.nulls(1, self.type))
        positions[positions < 0] = size
        return pa.concat_arrays(parts).take(positions[lines])

    def _misfit_values(self, route: Route, kind: pa.DataType) -> Iterator[Ints]:
        """Yield the values on a route that keep its first node from being read as `kind`."""
        node, *below = route
        values = self.scanned.values_of(node)
        if self._leads_into_object(route):
            yield self._other_than(values, NULL, OBJECT)
            yield from self._misfit_values(below, kind)
        elif pa.types.is_list(kind):
            yield self._other_than(values, NULL, LIST)
            yield from self._misfit_values(self._into_list(route), kind.value_type)
        elif below:
            yield values
        elif pa.types.is_map(kind) and kind.key_type == pa.string():
            yield self._other_than(values, NULL, OBJECT)
            yield self._other_than(self.scanned.field_values(node), INTEGER, REAL)
        elif kind == pa.float64() and self.mixes_numbers:
            yield self._other_than(values, NULL, INTEGER, REAL)
        else:
            yield self._other_than(values, NULL, *_KINDS_OF_TYPE.get(kind, ()))

    def _array(self, route: Route, values: Ints, kind: pa.DataType, lines: Flags) -> pa.Array:
        """Read the `values` of a route's first node, which are all that it has in the flagged lines, as `kind`."""
        if not len(values):
            return pa.nulls(0, kind)
        if self._leads_into_object(route):
            inner = self.scanned.values_of(route[1], lines)
            array = self._array(route[1:], inner, kind, lines)
            return array if len(inner) == len(values) else _spread(array, np.diff(_offsets(values, inner)) > 0)

        is_given = self.scanned.kinds_of(values) != NULL
        given = values if is_given.all() else values[is_given]
        if not len(given):
            return pa.nulls(len(values), kind)
        if pa.types.is_list(kind):
            below = self._into_list(route)
            inner = self.scanned.values_of(below[0], lines)
            array = pa.ListArray.from_arrays(_offsets(given, inner), self._array(below, inner, kind.value_type, lines))
        elif pa.types.is_map(kind):
            inner = self.scanned.field_values(route[0], lines)
            keys = self.scanned.keys.take(self.scanned.tape.nodes.take(inner))
            array = pa.MapArray.from_arrays(_offsets(given, inner), keys, self._singles(inner, pa.float64()))
        else:
            array = self._singles(given, kind)
        return array if len(given) == len(values) else _spread(array, is_given)

    def _singles(self, values: Ints, kind: pa.DataType) -> pa.Array:
        """Read strings, numbers or booleans."""
        scanned = self.scanned
        if kind == pa.string():
            return scanned.strings(values)
        if kind == pa.bool_():
            return pa.array(scanned.bytes.take(scanned.tape.starts.take(values)) == _SMALL_T)
        if (scanned.kinds_of(values) == REAL).any():
            return scanned.written(values).cast(kind)
        return pa.array(_integers(scanned.bytes, values, scanned.tape.starts, scanned.tape.ends)).cast(kind)

    def _leads_into_object(self, route: Route) -> bool:
        return len(route) > 1 and route[1] != self.scanned.elements_of(route[0])

    def _into_list(self, route: Route) -> Route:
        """Return the rest of a route from the elements of its first node on. Past the field, that is one node."""
        if len(route) > 1:
            return route[1:]
        return [NO_NODE if route[0] == NO_NODE else self.scanned.elements_of(route[0])]

    def _other_than(self, values: Ints, *kinds: int) -> Ints:
        is_other = np.ones(KIND_COUNT, np.bool_)
        is_other[list(kinds)] = False
        return values[is_other.take(self.scanned.kinds_of(values))]


def _spread(array: pa.Array, is_given: Flags) -> pa.Array:
    """Lay the array's entries at the flagged positions, with null at the others."""
    return array.take(pa.array(np.cumsum(is_given) - 1, mask=~is_given))


@kernel
def _offsets(holders: Ints, inner: Ints) -> Codes:
    """Return offsets such that `holders[h]`, a list or an object, holds `inner[offsets[h]:offsets[h + 1]]`."""
    offsets = np.empty(len(holders) + 1, np.int32)
    passed = 0
    for holder in range(len(holders)):
        while passed < len(inner) and inner[passed] < holders[holder]:
            passed += 1
        offsets[holder] = passed
    offsets[-1] = len(inner)
    return offsets


@kernel
def _first_line_of_each_kind(values: Ints, kinds: Bytes, lines: Codes, is_wanted: Flags) -> Ints:
    firsts = np.full(KIND_COUNT, _NO_LINE)
    for value in values:
        if firsts[kinds[value]] == _NO_LINE and is_wanted[lines[value]]:
            firsts[kinds[value]] = lines[value]
    return firsts


@kernel
def _integers(data: Bytes, values: Ints, starts: Codes, ends: Codes) -> Ints:
    numbers = np.empty(len(values), np.int64)
    for position, value in enumerate(values):
        is_negative = data[starts[value]] == _MINUS
        at = starts[value] + 1 if is_negative else starts[value]
        number = 0
        while at < ends[value]:
            number = 10 * number + (data[at] - _ZERO)
            at += 1
        numbers[position] = -number if is_negative else number
    return numbers
