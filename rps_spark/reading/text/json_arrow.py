"""Read lines of JSON with Arrow's parser, under the types of some model records. A part that fails is halved."""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rps_spark.patterns.bits import as_bits, members_of
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.text.json_maps import cut_out_maps
from rps_spark.reading.text.json_records import DEFAULT_FIELDS, ParsedLines
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.schema.nested import Path, array_at, is_list
from rps_spark.values.items import column_of
from rps_spark.values.vocabulary import flags

_CR, _LF = b"\r\n"
# Python parses so few lines sooner than Arrow finds the bad one among them.
_FEWEST_LINES = 16

Paths = dict[str, list[Path]]
"""For each column, the ways to it that the models have. They differ in letter case."""


def split_lines(data: bytes) -> pa.Array:
    """Return the lines of some text with their ends, without copying them."""
    text = np.frombuffer(data, np.uint8)
    is_end = text == _LF
    if b"\r" in data:
        is_end |= (text == _CR) & ~np.append(is_end[1:], False)
    is_end[-1] = True
    ends = np.append(0, members_of(as_bits(is_end)) + 1)
    return pa.Array.from_buffers(pa.large_binary(), len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(data)])


def read_like(models: ParsedLines, lines: pa.Array, chunk: TextChunk, schema: InputSchema) -> tuple[pa.Table, Ints]:
    """Return the lines that surely mean what Python would make of them, as the models' columns, and their numbers."""
    paths = _paths_in(models)
    objects = _as_objects(lines)
    maps: dict[Path, pa.Array] = {}
    for path in (path for name in paths if pa.types.is_map(models.table[name].type) for path in paths[name]):
        objects, maps[path] = cut_out_maps(objects, path[-1])
    numbers = np.setdiff1d(np.flatnonzero(_are_objects(objects)), list(models.problems), assume_unique=True)
    objects = objects if len(numbers) == len(lines) else objects.take(numbers)
    parts = list(_halving(_parse_options(models, paths, list(maps), schema), objects, numbers))
    if not (parts and paths):
        return models.table[:0], numbers[:0]
    records = pa.concat_tables(table for table, _ in parts)
    numbers = np.concatenate([some for _, some in parts])

    def column_at(path: Path) -> pa.Array:
        values = array_at(column_of(records, path[0]), path[1:])
        return maps[path].take(pa.array(numbers, mask=~flags(values))) if path in maps else values

    columns = {}
    for name, rule in models.rules.items():
        kind = models.table[name].type
        spellings = [column_at(path).cast(kind) for path in paths.get(name, ())]
        columns[name] = (
            reduce(_either, spellings) if spellings else pa.repeat(pa.scalar(rule.absent).cast(kind), len(records))
        )
    table = pa.table(columns)
    is_sure = _has_values(table, paths, schema) & ~_in_doubt(table, paths, models, lines, numbers, chunk, schema)
    return (table, numbers) if is_sure.all() else (table.filter(is_sure), numbers[is_sure])


def _paths_in(models: ParsedLines) -> Paths:
    layouts = [layout.paths for _, layout in models.records]
    found = {
        name: list(dict.fromkeys(filter(None, (layout.get(caseless(rule.field)) for layout in layouts))))
        for name, rule in models.rules.items()
    }
    # Within a record, Python chooses among the spellings of an inner field.
    return {name: paths[:1] if paths[0][1:] else paths for name, paths in found.items() if paths}


def _either(one: pa.Array, other: pa.Array) -> pa.Array:
    """Return each record's value from the first of two spellings of a field that has any."""
    has_value = pc.greater(pc.list_value_length(one), 0) if is_list(one.type) else one.is_valid()
    takes_other = ~flags(has_value) & flags(other.is_valid())
    return pa.concat_arrays([one, other]).take(np.arange(len(one)) + len(one) * takes_other)


def _parse_options(
    models: ParsedLines, paths: Paths, maps: list[Path], schema: InputSchema
) -> pyarrow.json.ParseOptions:
    """Return the options under which Arrow reads the fields in use, and fails where they have other types."""
    takes_any_field = schema.shape.one_hot or (schema.plain.takes_all_columns and schema.lacks_plan)
    if maps and (takes_any_field or any(path[1:] for path in maps)):
        raise pa.ArrowNotImplementedError("a map within another field, or among cells")
    others = [path for some in paths.values() for path in some if path not in maps]
    kind = pa.array([record if takes_any_field else _within(record, others) for record, _ in models.records]).type
    fields = [*kind, *(pa.field(name, pa.bool_()) for (name,) in maps)]
    return pyarrow.json.ParseOptions(
        pa.schema(fields), unexpected_field_behavior="error" if takes_any_field else "ignore"
    )


def _within(value: Any, paths: list[Path]) -> Any:
    """Return a record, or a value in it, with only the fields on some paths."""
    if () in paths or not isinstance(value, list | dict):
        return value
    if isinstance(value, list):
        return [_within(inner, paths) for inner in value]
    keys = dict.fromkeys(path[0] for path in paths)
    return {key: _within(value.get(key), [path[1:] for path in paths if path[0] == key]) for key in keys}


def _as_objects(lines: pa.Array) -> pa.Array:
    """Put each line that is a bare array into the record that it stands for."""
    text = lines.view(pa.large_string())
    is_bare = pc.starts_with(text, "[")
    if not is_bare.true_count:
        return lines
    items, sequence, end, nothing = (pa.scalar(part, text.type) for part in ('{"items":', '{"sequence":', "}\n", ""))
    start = pc.if_else(pc.match_substring_regex(lines, r"^\[\s*\["), sequence, items)
    records = pc.binary_join_element_wise(start, pc.ascii_rtrim_whitespace(text), end, nothing)
    return pc.if_else(is_bare, records, text).view(lines.type)


def _bounds_and_text(lines: pa.Array) -> tuple[Ints, pa.Buffer]:
    _, offsets, text = lines.buffers()
    return np.frombuffer(offsets, np.int64)[lines.offset : lines.offset + len(lines) + 1], text


def _are_objects(lines: pa.Array) -> Flags:
    """Flag the lines that start and end as an object does. Arrow would also read one that spans lines."""
    trimmed_lines = pc.ascii_trim_whitespace(lines.view(pa.large_string()))
    return flags(pc.and_(pc.starts_with(trimmed_lines, "{"), pc.ends_with(trimmed_lines, "}")))


def _halving(options: pyarrow.json.ParseOptions, lines: pa.Array, numbers: Ints) -> Iterator[tuple[pa.Table, Ints]]:
    """Give the tables of those runs of lines that parse, a record a line, with the numbers of their lines."""
    if not len(lines):
        return
    with suppress(pa.ArrowInvalid):
        # Arrow's parser does not check the encoding.
        lines.view(pa.large_string()).validate(full=True)
        bounds, text = _bounds_and_text(lines)
        in_one_block = pyarrow.json.ReadOptions(use_threads=False, block_size=bounds[-1] - bounds[0] + 1)
        table = pyarrow.json.read_json(pa.BufferReader(text[bounds[0] : bounds[-1]]), in_one_block, options)
        if len(table) == len(lines):
            yield table, numbers
            return
    if len(lines) > _FEWEST_LINES:
        half = len(lines) // 2
        yield from _halving(options, lines[:half], numbers[:half])
        yield from _halving(options, lines[half:], numbers[half:])


def _has_values(table: pa.Table, paths: Paths, schema: InputSchema) -> Flags:
    """Flag the rows that have more than a label. Any other may be a record of another kind."""
    has_values = np.zeros(len(table), np.bool_)
    for name in paths:
        if caseless(name) != caseless(schema.shape.label_name or ""):
            has_values |= flags(column_of(table, name).is_valid())
    return has_values


def _in_doubt(
    table: pa.Table,
    paths: Paths,
    models: ParsedLines,
    lines: pa.Array,
    numbers: Ints,
    chunk: TextChunk,
    schema: InputSchema,
) -> Flags:
    """Flag the rows whose nulls may be faults, and those with a field that the models lack or spell otherwise."""
    in_doubt = np.zeros(len(table), np.bool_)
    every_row = ~in_doubt
    names = [*DEFAULT_FIELDS, *schema.named_columns, *(each.name for each in schema.plan)]
    names += [rule.field for rule in models.rules.values()]
    unseen = set(map(caseless, names)) - {caseless(models.rules[name].field) for name in paths}
    # The rows in which each key may be missed.
    searched = dict.fromkeys((name.rpartition(".")[2] for name in unseen), every_row)
    for name, some in paths.items():
        is_null = flags(column_of(table, name).is_null())
        is_nested = bool(table[name].type.num_fields)
        if is_nested or not chunk.omits_nulls or models.rules[name].absent is not None:
            in_doubt |= is_null
        has_gap = _has_gap(column_of(table, name)) if some[0][1:] else is_null
        if (has_gap & ~in_doubt).any():
            # A name with dots may also be one key.
            keys = map(caseless, {*some[0], ".".join(some[0])})
            searched |= {key: searched.get(key, False) | has_gap for key in keys}

    known = {key for some in paths.values() for path in some for key in path}
    # A nested field is read in one spelling only, so a second that another column uses does not vouch for it.
    nested = {key for some in paths.values() for path in some if path[1:] for key in path}
    unseen |= {caseless(key) for key in nested if sum(caseless(each) == caseless(key) for each in known) > 1}
    lowered = chunk.data.lower()
    for key, rows in searched.items():
        spellings = [f'"{each}":' for each in known if caseless(each) == key and key not in unseen]
        occurrences = lowered.count(f'"{key}'.encode()) if key.encode() in lowered else 0
        if not key.isascii() or occurrences > sum(chunk.data.count(each.encode()) for each in spellings):
            in_doubt |= rows & _with_other_spelling(lines, key, spellings)[numbers]
    return in_doubt


def _has_gap(values: pa.Array) -> Flags:
    """Flag the values that are null or empty, or hold such a one. A field may lack from just one object in a list."""
    if not is_list(values.type):
        return flags(values.is_null())
    has_gap = ~flags(pc.greater(pc.list_value_length(values), 0))
    inner_gaps = _has_gap(values.flatten())
    if inner_gaps.any():
        has_gap[pc.list_parent_indices(values).to_numpy()[inner_gaps]] = True
    return has_gap


def _with_other_spelling(lines: pa.Array, key: str, spellings: list[str]) -> Flags:
    """Flag the lines that may have a caseless key more often than they have its known `spellings`."""
    name = rf"\Q{key}\E" if key.isascii() else r'[^"]*(\\u|[^\x00-\x7f])[^"]*'
    found = pc.count_substring_regex(lines, rf'(?i)"\s*{name}\s*"\s*:').to_numpy()
    return found > sum(pc.count_substring(lines, each).to_numpy() for each in spellings)
