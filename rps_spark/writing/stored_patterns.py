"""Read a patterns file back. It needs only `items` or `sequence`; other columns are carried along."""

import csv
import io
import json
import os
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.rows import no_rows
from rps_spark.reading.chunks import Origin, ParsedRows, Problems, TableChunk, TextChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.files.unpacking import Utf8Stream
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import find_columns
from rps_spark.reading.text.item_names import with_names
from rps_spark.reading.values.python_values import to_column
from rps_spark.reading.values.written_lists import BRACKETS
from rps_spark.writing.pattern_table import PatternTable

_TAGS = re.compile(rb"(?m)^(?!@)(.*?) +#[A-Z]+:.*$")
_COUNT = re.compile(rb"#COUNT: *(\d+)")


def read_patterns(data: bytes, source: str) -> PatternTable:
    suffix = os.path.splitext(source)[1].lower()
    if data.startswith(b"PAR1"):
        import pyarrow.parquet

        try:
            return from_table(pyarrow.parquet.read_table(pa.BufferReader(data)), Origin(source, "row {}"))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source} cannot be read as Parquet ({error}). Check the file.") from None
    stream = Utf8Stream(io.BytesIO(data), source, None)
    text = b"".join(iter(lambda: stream.read(1 << 24), b""))
    if suffix not in (".csv", ".jsonl") and not text.lstrip().startswith(b"{"):
        return _from_spmf(text, source)
    try:
        rows = _csv_rows(text.decode()) if suffix == ".csv" else _json_rows(text.decode(), source)
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{source} is no patterns file ({error}). Give what `rps sample --output` wrote.") from None
    if not rows:
        return PatternTable(no_rows(), pa.table({}))
    problems = Problems()
    names = dict.fromkeys(name for row in rows for name in row)
    listed = [name for name in names if name.casefold() in ("items", "sequence")]
    columns = {
        name: to_column([row.get(name) for row in rows], problems if name in listed else {}, name not in listed)
        for name in names
    }
    for row, reason in problems.items():
        raise InputError(f"{source}, pattern {row + 1}: {reason}.")
    return from_table(pa.table(columns), Origin(source, "pattern {}"))


def from_table(table: pa.Table, origin: Origin) -> PatternTable:
    reading = Reading.of(item_separator=BRACKETS)
    if {"antecedent", "reason"} & set(table.column_names) and not {"items", "sequence"} & set(table.column_names):
        raise InputError(
            f"{origin.source} holds rules or outlier scores, not patterns. Give a state or a patterns file."
        )
    if not {"items", "sequence"} & {name.strip().casefold() for name in table.column_names}:
        raise InputError(f"{origin.source} holds no patterns: it needs a column 'items' or 'sequence'.")
    columns = find_columns(table.column_names, reading, origin.source)
    name = columns.items or columns.sequence
    parsed = _checked(decode(TableChunk(origin, table.select([name])), reading), origin)
    return PatternTable(parsed.rows, table.drop_columns([name]))


def _checked(parsed: ParsedRows, origin: Origin) -> ParsedRows:
    empty = dict.fromkeys(np.flatnonzero(parsed.rows.norms == 0).tolist(), "the pattern has no items. Remove it")
    for row, reason in sorted((empty | parsed.problems).items()):
        raise InputError(f"{origin.source}, {origin.place.format(parsed.lines[row] + 1)}: {reason}.")
    return parsed


def _json_rows(text: str, source: str) -> list[dict[str, Any]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            row = None
            with suppress(ValueError):
                row = json.loads(line)
            if not isinstance(row, dict):
                raise InputError(
                    f'{source}, line {number}: a pattern is a JSON object, such as {{"items": ["a", "b"]}}.'
                )
            rows.append(row)
    return rows


def _csv_rows(text: str) -> list[dict[str, Any]]:
    def value(cell: Any) -> Any:
        with suppress(ValueError, TypeError):
            return json.loads(cell)
        return cell or None

    rows = csv.DictReader(io.StringIO(text, newline=""))
    return [{name: value(cell) for name, cell in row.items() if name} for row in rows]


def _from_spmf(text: bytes, source: str) -> PatternTable:
    bare, origin = _TAGS.sub(rb"\1", text), Origin(source)
    reading = Reading.of(format="sequences" if re.search(rb"(?m)^[^@].* -1\b", bare) else "itemsets")
    parsed = _checked(decode(TextChunk(origin, bare), reading), origin)
    counts = [int(count) for count in _COUNT.findall(text)]
    figures = {"norm": parsed.rows.norms} | ({"count": counts} if len(counts) == len(parsed.rows) else {})
    return PatternTable(with_names(parsed.rows, parsed.names), pa.table(figures))
