"""JSON Lines as a table. Arrow parses a chunk whose records are all alike; others are parsed line by line."""

import io
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Problems, Reject, TableChunk, TextChunk, line_reader
from rps_spark.formats.columns import Columns, find_columns
from rps_spark.formats.python_values import to_column
from rps_spark.formats.reading import Reading
from rps_spark.formats.vocabulary import NOT_UTF8

_SAMPLED_LINES = 20


def parse_json(chunk: TextChunk, reading: Reading) -> TableChunk:
    data = chunk.data
    table = _parse_alike(data, reading) if chunk.stamps is None else None
    if table is not None:
        return TableChunk(chunk.origin, table, text_of=line_reader(data))
    return _parse_lines(chunk, data.splitlines(), reading)


def _record(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(NOT_UTF8) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is not valid JSON ({getattr(error, 'msg', error)}); each line must hold one whole record"
        ) from None
    if isinstance(record, list):
        return {"sequence" if record and isinstance(record[0], list) else "items": record}
    if not isinstance(record, dict):
        raise InputError('it is neither a JSON object, such as {"items": ["a", "b"]}, nor an array')
    return record


def check_fields(head: bytes, source: str, reading: Reading) -> None:
    """Raise if none of the first records has a column that is needed."""
    names: dict[str, Any] = {}
    for line in head.splitlines()[:_SAMPLED_LINES]:
        with suppress(InputError):
            names |= _record(line)
    if names:
        find_columns(list(names), replace(reading, labeled=False, label_col=None, time_col=None), source)


def _parse_alike(data: bytes, reading: Reading) -> pa.Table | None:
    try:
        lines = io.BytesIO(data)
        sample = [_record(line) for _ in range(_SAMPLED_LINES) if (line := lines.readline())]
        columns = find_columns(list(dict.fromkeys(name for record in sample for name in record)), reading, "")
        # Left to itself Arrow would turn items that look like dates into timestamps.
        schema = _table(sample, columns, {}).schema
        if any(text in str(field.type) for field in schema for text in ("map", "null")):
            return None
        if any("double" in str(field.type) for field in schema if field.name not in (*columns.utilities, columns.time)):
            return None
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except (InputError, pa.ArrowException):
        return None
    main = table.column(columns.used[0])
    return table if len(table) == data.count(b"\n") and not main.null_count else None


def _table(records: list[dict[str, Any]], columns: Columns, problems: Problems) -> pa.Table:
    arrays = {}
    for name in columns.used:
        amounts = name in (*columns.utilities, columns.time, columns.order)
        arrays[name] = to_column([record.get(name) for record in records], problems, amounts)
        if name in columns.utilities and arrays[name].type in (pa.int64(), pa.list_(pa.int64())):
            wider = pa.float64() if arrays[name].type == pa.int64() else pa.list_(pa.float64())
            arrays[name] = arrays[name].cast(wider, safe=False)
    return pa.table(arrays)


def _parse_lines(chunk: TextChunk, lines: list[bytes], reading: Reading) -> TableChunk:
    text_of, dropped = line_reader(chunk.data), []
    numbers, records, columns = [], [], None
    beside = [reading.time_col] if chunk.stamps is not None and reading.time_col else []
    known: dict[tuple[str, ...], Columns] = {}
    for number, line in enumerate(lines):
        if not line.strip():
            continue
        try:
            record = _record(line)
            fields = tuple(dict.fromkeys([*record, *beside]))
            if fields not in known:
                known[fields] = _columns_of(fields, reading)
            if columns is None or len(known[fields].used) > len(columns.used):
                columns = known[fields]
            if known[fields].used[0] != columns.used[0]:
                raise InputError(f"it has {known[fields].used[0]!r} where earlier records have {columns.used[0]!r}")
        except InputError as error:
            dropped.append(Reject(number, str(error), text_of(number)))
            continue
        numbers.append(number)
        records.append(record)

    problems = Problems()
    table = _table(records, columns or _columns_of(_expected_fields(reading), reading), problems)
    if beside and table.column(beside[0]).null_count == len(table):
        assert chunk.stamps is not None
        table = table.set_column(
            table.column_names.index(beside[0]),
            beside[0],
            pc.take(chunk.stamps, pa.array(numbers, pa.int64())),
        )
    dropped += [Reject(numbers[row], reason, text_of(numbers[row])) for row, reason in problems.items()]
    kept = np.delete(np.arange(len(table)), list(problems))
    return TableChunk(
        chunk.origin,
        table.take(kept),
        np.array(numbers, np.int64)[kept],
        len(lines),
        text_of,
        sorted(dropped),
    )


def _columns_of(fields: tuple[str, ...], reading: Reading) -> Columns:
    # Writers leave out null fields, and a row may well have no label yet.
    label = reading.label_col or ("label" if reading.labeled else None)
    if label and label.casefold() not in map(str.casefold, fields):
        fields = (*fields, label)
    try:
        return find_columns(fields, reading, "")
    except InputError as error:
        raise InputError(str(error).removeprefix(": ").rstrip(".")) from None


def _expected_fields(reading: Reading) -> tuple[str, ...]:
    named = (
        reading.items_col,
        reading.sequence_col,
        reading.item_col,
        reading.order_col,
        reading.id_col,
        reading.time_col,
    )
    factors = (reading.utility_col or "").split("*")
    return tuple(dict.fromkeys(name for name in ("items", *named, *reading.group_by, *factors) if name))
