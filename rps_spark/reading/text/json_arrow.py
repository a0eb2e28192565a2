"""Read lines of JSON with Arrow's parser, under the types of some model records. A part that fails is halved."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rps_spark.patterns.bits import as_bits, members_of
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.text.json_records import DEFAULT_FIELDS, ParsedLines
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.schema.nested import Path, array_at
from rps_spark.values.items import column_of
from rps_spark.values.vocabulary import flags

_CR, _LF = b"\r\n"
# Python parses so few lines sooner than Arrow finds the bad one among them.
_FEWEST_LINES = 16

Parser = Callable[[pa.Buffer], pa.Table]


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
    paths = {key: path for _, layout in reversed(models.records) for key, path in layout.paths.items()}
    paths = {name: paths[caseless(rule.field)] for name, rule in models.rules.items() if caseless(rule.field) in paths}
    takes_any_field = schema.shape.one_hot or (schema.plain.takes_all_columns and schema.lacks_plan)
    parse = _parser(models, paths, takes_any_field)
    objects = _as_objects(lines)
    numbers = np.setdiff1d(np.flatnonzero(_are_objects(objects)), list(models.problems), assume_unique=True)
    parts = list(_halving(parse, objects if len(numbers) == len(lines) else objects.take(numbers), numbers))
    if not (parts and paths):
        return models.table[:0], numbers[:0]
    records = pa.concat_tables(table for table, _ in parts)
    numbers = np.concatenate([some for _, some in parts])

    columns = {}
    for name, rule in models.rules.items():
        if name in paths:
            columns[name] = array_at(column_of(records, paths[name][0]), paths[name][1:])
        else:
            columns[name] = pa.repeat(pa.scalar(rule.absent), len(records))
    table = pa.table(columns).cast(models.table.schema)
    is_sure = ~_in_doubt(table, paths, models, lines, numbers, chunk, schema)
    return (table, numbers) if is_sure.all() else (table.filter(is_sure), numbers[is_sure])


def _parser(models: ParsedLines, paths: dict[str, Path], takes_any_field: bool) -> Parser:
    """Return what parses whole lines into the fields at some paths, and fails where they have other types."""
    maps = [path for name, path in paths.items() if pa.types.is_map(models.table[name].type)]
    others = [path for path in paths.values() if path not in maps]
    kind = pa.array([record if takes_any_field else _within(record, others) for record, _ in models.records]).type
    if maps and (takes_any_field or any(len(path) > 1 for path in maps) or any(each.type.num_fields for each in kind)):
        raise pa.ArrowNotImplementedError("maps among other nested fields")
    if maps:
        return partial(_parse_with_maps, kind, maps)
    options = pyarrow.json.ParseOptions(
        pa.schema(kind), unexpected_field_behavior="error" if takes_any_field else "ignore"
    )

    def parse(text: pa.Buffer) -> pa.Table:
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        return pyarrow.json.read_json(pa.BufferReader(text), reading, options)

    return parse


def _parse_with_maps(kind: pa.DataType, maps: list[Path], text: pa.Buffer) -> pa.Table:
    """Parse lines whose keys are items. Arrow's parser would make a column of each, so Python's takes them at once."""
    records = json.loads(b"[" + text.to_pybytes().rstrip().replace(b"\n", b",") + b"]")
    objects = [record[name] for (name,) in maps for record in records if record.get(name) is not None]
    # Arrow would take true for 1 and a list for a map's entries. `dict.values` refuses all but objects.
    if not set(map(type, chain.from_iterable(map(dict.values, objects)))) <= {int, float}:
        raise TypeError("an amount is no number")
    fields = [*kind, *(pa.field(name, pa.map_(pa.string(), pa.float64())) for (name,) in maps)]
    return pa.Table.from_struct_array(pa.array(records, pa.struct(fields)))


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


def _halving(parse: Parser, lines: pa.Array, numbers: Ints) -> Iterator[tuple[pa.Table, Ints]]:
    """Give the tables of those runs of lines that parse, a record a line, with the numbers of their lines."""
    if not len(lines):
        return
    with suppress(ValueError, TypeError, RecursionError):
        # Arrow's parser does not check the encoding.
        lines.view(pa.large_string()).validate(full=True)
        bounds, text = _bounds_and_text(lines)
        table = parse(text[bounds[0] : bounds[-1]])
        if len(table) == len(lines):
            yield table, numbers
            return
    if len(lines) > _FEWEST_LINES:
        half = len(lines) // 2
        yield from _halving(parse, lines[:half], numbers[:half])
        yield from _halving(parse, lines[half:], numbers[half:])


def _in_doubt(
    table: pa.Table,
    paths: dict[str, Path],
    models: ParsedLines,
    lines: pa.Array,
    numbers: Ints,
    chunk: TextChunk,
    schema: InputSchema,
) -> Flags:
    """Flag the rows whose nulls may be faults, and those with a field that the models lack or spell otherwise."""
    in_doubt = np.zeros(len(table), np.bool_)
    every_row = ~in_doubt
    unseen = {*DEFAULT_FIELDS, *map(caseless, schema.named_columns), *(caseless(each.name) for each in schema.plan)}
    unseen |= {caseless(rule.field) for rule in models.rules.values()}
    lacking: dict[str, Flags] = {}
    for name, path in paths.items():
        rule = models.rules[name]
        unseen.discard(caseless(rule.field))
        is_null = flags(column_of(table, name).is_null())
        is_nested = bool(table[name].type.num_fields)
        if is_nested or not chunk.omits_nulls or rule.absent is not None:
            in_doubt |= is_null
        if is_nested and len(path) > 1:
            # A field may lack from just one object in a list.
            lacking |= dict.fromkeys(path, every_row)
        elif is_null.any():
            lacking |= {key: lacking.get(key, False) | is_null for key in path}

    lowered = chunk.data.lower()
    # A name with dots may also be one key.
    keys = {name.rpartition(".")[2] for name in unseen} | {".".join(path) for path in paths.values() if path[1:]}
    for key, rows in (dict.fromkeys(keys, every_row) | lacking).items():
        in_doubt |= rows & _with_other_spelling(lines, chunk.data, lowered, key, is_read=key in lacking)[numbers]
    return in_doubt


def _with_other_spelling(lines: pa.Array, data: bytes, lowered: bytes, key: str, is_read: bool) -> Flags:
    """Flag the lines that may have a key in any letter case. If it `is_read`, its own spelling does not count."""
    exact = f'"{key}"'
    if key.isascii() and lowered.count(f'"{caseless(key)}'.encode()) == (data.count(exact.encode()) if is_read else 0):
        return np.zeros(len(lines), np.bool_)
    name = rf"\Q{key.strip()}\E" if key.isascii() else r'[^"]*(\\u|[^\x00-\x7f])[^"]*'
    found = pc.count_substring_regex(lines, rf'(?i)"\s*{name}\s*"\s*:')
    return flags(pc.greater(found, pc.count_substring(lines, f"{exact}:") if is_read else 0))
