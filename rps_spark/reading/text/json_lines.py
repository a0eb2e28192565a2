"""JSON Lines as a table. Arrow parses a chunk whose records are all alike; others are parsed line by line."""

import io
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rps_spark.errors import InputError
from rps_spark.reading.chunks import Problems, Reject, TableChunk, TextChunk, line_reader
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import Columns, caseless, find_columns, select_columns
from rps_spark.reading.tables.nested import Path, by_name, value_at, value_paths
from rps_spark.reading.values.python_values import to_cells, to_column
from rps_spark.reading.values.vocabulary import NOT_UTF8, why_nul

Record = dict[str, Any]

_SAMPLED_LINES = 20
_DEFAULT_FIELDS = ("items", "sequence", "utilities")


class _Layout(NamedTuple):
    """Where records with one set of fields hold the columns in use."""

    columns: Columns
    paths: dict[str, Path]
    """By caseless name. A column that these records lack has none."""

    @property
    def main(self) -> str | None:
        """The column that makes them itemsets or sequences, if they have it."""
        name = self.columns.sequence or self.columns.items or self.columns.item or "".join(self.columns.utilities[:1])
        return name if caseless(name) in self.paths else None


def parse_json(chunk: TextChunk, reading: Reading) -> TableChunk:
    table = _parse_alike(chunk, reading) if chunk.stamps is None else None
    if table is not None:
        return TableChunk(chunk.origin, table, text_of=line_reader(chunk.data))
    return _parse_lines(chunk, reading)


def check_fields(chunks: Iterable[TextChunk], reading: Reading, partitions: Iterable[str]) -> InputError | None:
    """The refusal, if a field in use is in none of the records. Reads no further than it takes to tell."""
    reading, paths, lacking = replace(reading, labeled=False, label_col=None), dict[Path, None](), None
    wanted = [caseless(name).rpartition(".")[2] for name in (*reading.named_columns, *_DEFAULT_FIELDS)]
    for chunk in chunks:
        known = {caseless(path[-1]) for path in paths}
        # Past the first lines, only a chunk that spells a missing name is worth parsing.
        text = chunk.data.lower() if paths else b""
        if paths and all(name in known or (name.isascii() and name.encode() not in text) for name in wanted):
            continue
        for line in chunk.data.splitlines():
            before = len(paths)
            with suppress(InputError):
                paths.update(dict.fromkeys(value_paths(_record(line))))
            if len(paths) > before:
                try:
                    own = [path[0] for path in paths if not path[1:]]
                    find_columns(own, reading, chunk.origin.source, [*by_name(paths), *partitions])
                    return None
                except InputError as error:
                    lacking = error
    return lacking


def _record(line: bytes) -> Record:
    try:
        record = json.loads(line.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(NOT_UTF8) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            why_nul(line)
            if b"\0" in line
            else f"it is not valid JSON ({getattr(error, 'msg', error)}); each line must hold one whole record"
        ) from None
    if isinstance(record, list):
        return {"sequence" if record and isinstance(record[0], list) else "items": record}
    if not isinstance(record, dict):
        raise InputError('it is neither a JSON object, such as {"items": ["a", "b"]}, nor an array')
    return record


def _layout(fields: Iterable[Path], reading: Reading, beside: Iterable[str], omits_nulls: bool) -> _Layout:
    paths = by_name(fields) | {path[0]: path for path in fields if not path[1:]}
    own = [name for name, path in paths.items() if not path[1:]]
    # A row may well have no label yet, and Spark leaves out any field that is null.
    absent = [reading.label_col or "label"] * bool(reading.labeled or reading.label_col)
    if reading.columns:
        absent += [column.name for column in reading.plan] + ([] if reading.takes_all_columns else [*reading.columns])
        absent += reading.named_columns if omits_nulls else []
    elif omits_nulls:
        absent += reading.named_columns
        absent += [] if set(map(caseless, own)) & set(_DEFAULT_FIELDS) else ["items"]
    present = [*paths, *beside]
    known = set(map(caseless, present))
    try:
        columns = find_columns(own, reading, "", [*present, *(name for name in absent if caseless(name) not in known)])
    except InputError as error:
        raise InputError(str(error).removeprefix(": ").rstrip(".")) from None
    return _Layout(columns, {caseless(name): paths[name] for name in columns.used if name in paths})


def _parse_alike(chunk: TextChunk, reading: Reading) -> pa.Table | None:
    data = chunk.data
    try:
        sample = [_record(line) for line in islice(io.BytesIO(data), _SAMPLED_LINES)]
        fields = dict.fromkeys(value_paths(sample))
        layout = _layout(fields, reading, chunk.partitions, omits_nulls=False)
        if any(caseless(name) not in layout.paths and name not in chunk.partitions for name in layout.columns.plain):
            return None
        # Left to itself Arrow would turn items that look like dates into timestamps.
        schema = _schema(sample, layout, [name for name, cuts in reading.plan if cuts is None])
        if schema is None or (not (layout.columns.utilities or reading.columns) and b'"utilities"' in data):
            return None
        others = "error" if reading.one_hot or (reading.takes_all_columns and reading.lacks_plan) else "ignore"
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior=others),
        )
        table = select_columns(table, reading, "", chunk.partitions)
        if len(table) != data.count(b"\n") or len({caseless(".".join(path)) for path in fields}) < len(fields):
            return None
        if reading.columns and _spells_no_field_otherwise(data, table):
            return table
        # A record without a field may have it in another letter case, which only the slow way finds out.
        nulls = [column.is_null().to_numpy() for column in table.columns if column.null_count]
        lacking = np.flatnonzero(np.any(nulls, axis=0)).tolist()
        lines = data.split(b"\n") if lacking else []
        path = layout.paths.get(caseless(layout.main or ""), ())
        known = set(value_paths([record for record in sample if value_at(record, path) is not None]))
        is_null = all(chunk.omits_nulls and known.issuperset(value_paths(_record(lines[row]))) for row in lacking)
    except (InputError, pa.ArrowException, OverflowError, TypeError, ValueError):
        return None
    return table if is_null else None


def _spells_no_field_otherwise(data: bytes, table: pa.Table) -> bool:
    """Nulls are common in a plain table, so its records are not looked at one by one."""
    keys = [json.dumps(name.rpartition(".")[2], ensure_ascii=False).encode() for name in table.column_names]
    lacking = [key for key, column in zip(keys, table.columns, strict=True) if column.null_count]
    lowered = data.lower() if lacking else b""
    return all(lowered.count(key.lower()) == data.count(key) for key in lacking)


def _schema(sample: list[Record], layout: _Layout, as_text: Iterable[str]) -> pa.Schema | None:
    """Of the fields in use and what holds them; None if Arrow would not read them as Python does."""
    columns, paths = layout.columns, layout.paths.values()
    reals = {layout.paths.get(caseless(name or "")) for name in (*columns.utilities, columns.time, *columns.plain)}
    utilities = {layout.paths.get(caseless(name)) for name in (*columns.utilities, *columns.plain)}
    # As a float, a long id would be rounded.
    utilities -= {layout.paths.get(caseless(name)) for name in as_text}

    def pruned(kind: pa.DataType, path: Path) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.list_(pruned(kind.value_type, path))
        if pa.types.is_struct(kind) and path not in paths:
            return pa.struct([(field.name, pruned(field.type, (*path, field.name))) for field in kind])
        if pa.types.is_nested(kind) or pa.types.is_null(kind) or (pa.types.is_floating(kind) and path not in reals):
            raise TypeError(kind)
        return pa.float64() if path in utilities and pa.types.is_integer(kind) else kind

    def used(value: Any, path: Path) -> Any:
        if isinstance(value, list):
            return [used(inner, path) for inner in value]
        if not isinstance(value, dict) or path in paths:
            return value
        names = {other[len(path)] for other in paths if other[: len(path)] == path}
        return {name: used(inner, (*path, name)) for name, inner in value.items() if name in names}

    if len(paths) < len(columns.used) and columns.label and caseless(columns.label) not in layout.paths:
        return None
    return pa.schema(pruned(pa.array(used(sample, ())).type, ()))


def _parse_lines(chunk: TextChunk, reading: Reading) -> TableChunk:
    lines, text_of, problems = chunk.data.splitlines(), line_reader(chunk.data), Problems()
    beside = [*chunk.partitions, *[reading.time_col or ""] * (chunk.stamps is not None)]
    layouts: dict[tuple[Any, ...], _Layout] = {}
    rows: dict[int, tuple[Record, _Layout]] = {}
    main, is_nested = None, reading.names_fields
    for number, line in enumerate(lines):
        if not line.strip():
            continue
        try:
            record = _record(line)
            key: tuple[Any, ...] = tuple(dict.fromkeys(value_paths(record)) if is_nested else record)
            if key not in layouts:
                fields = key if is_nested else [(name,) for name in key]
                layouts[key] = _layout(fields, reading, beside, chunk.omits_nulls)
            own_main = layouts[key].main
            main = main or own_main
            if own_main and main and caseless(own_main) != caseless(main):
                raise InputError(f"it has {own_main!r} where earlier records have {main!r}")
            rows[number] = record, layouts[key]
        except InputError as error:
            problems[number] = str(error)
    problems |= _strangers(rows, reading, beside)
    rows = {number: row for number, row in rows.items() if number not in problems}

    faults, numbers = Problems(), np.array(list(rows), np.int64)
    arrays = _arrays(list(rows.values()), reading, chunk.partitions, faults)
    if chunk.stamps is not None:
        name = find_columns(list(arrays), reading, "").time or ""
        if arrays[name].null_count == len(numbers):
            arrays[name] = pc.take(chunk.stamps, numbers)
    problems |= {int(numbers[row]): reason for row, reason in faults.items()}
    dropped = [Reject(number, reason, text_of(number)) for number, reason in sorted(problems.items())]
    kept = np.delete(np.arange(len(numbers)), list(faults))
    return TableChunk(chunk.origin, pa.table(arrays).take(kept), numbers[kept], len(lines), text_of, dropped)


def _strangers(rows: Mapping[int, tuple[Record, _Layout]], reading: Reading, beside: list[str]) -> Problems:
    """Records with a list but no items, and no field in common with those that have items, are of another kind."""
    problems, lacking = Problems(), {number: record for number, (record, layout) in rows.items() if not layout.main}
    known = {name for record, layout in rows.values() if layout.main for name in record} if lacking else set()
    for number, record in lacking.items() if known else ():
        if known.isdisjoint(record) and any(isinstance(value, list) for value in record.values()):
            try:
                _layout([(name,) for name in record], reading, beside, omits_nulls=False)
            except InputError as error:
                problems[number] = str(error)
    return problems


def _arrays(
    rows: list[tuple[Record, _Layout]], reading: Reading, partitions: Mapping[str, str], problems: Problems
) -> dict[str, pa.Array]:
    """A column for each that any of the records has in use."""
    layouts = list({id(layout): layout for _, layout in rows}.values())
    layouts = [layout for layout in layouts if layout.main or layout.columns.one_hot] or layouts
    layouts = layouts or [_layout([("items",)], reading, partitions, omits_nulls=True)]
    arrays, done = {}, set()
    for columns, name in ((layout.columns, name) for layout in layouts for name in layout.columns.used):
        if (key := caseless(name)) in done:
            continue
        done.add(key)
        absent = partitions.get(name)
        values = [value_at(record, layout.paths[key]) if key in layout.paths else absent for record, layout in rows]
        amounts = name in (*columns.utilities, columns.time, columns.order)
        arrays[name] = to_cells(values) if name in columns.plain else to_column(values, problems, amounts)
    return arrays
