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

_PATTERN_COLUMNS = {"items", "sequence"}
_READ_BYTES = 1 << 24

# In SPMF text: a pattern with the tags that follow it, a count among those tags, and the end of a sequence's step.
_TAGGED_LINE = re.compile(rb"(?m)^(?!@)(.*?) +#[A-Z]+:.*$")
_COUNT = re.compile(rb"#COUNT: *(\d+)")
_STEP_END = re.compile(rb"(?m)^[^@].* -1\b")


def read_patterns(data: bytes, source: str) -> PatternTable:
    """Parse the contents of a patterns file in any format. `source` is its name."""
    if data.startswith(b"PAR1"):
        return _from_parquet(data, source)
    text = _as_utf8(data, source)
    suffix = os.path.splitext(source)[1].lower()
    if suffix not in (".csv", ".jsonl") and not text.lstrip().startswith(b"{"):
        return _from_spmf(text, source)
    try:
        rows = _csv_rows(text.decode()) if suffix == ".csv" else _json_rows(text.decode(), source)
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{source} is no patterns file ({error}). Give what `rps sample --output` wrote.") from None
    if not rows:
        return PatternTable(no_rows(), pa.table({}))
    return from_table(_as_table(rows, source), Origin(source, "pattern {}"))


def from_table(table: pa.Table, origin: Origin) -> PatternTable:
    """Parse a table's column of patterns, and keep its other columns as their figures."""
    names = set(table.column_names)
    if names & {"antecedent", "reason"} and not names & _PATTERN_COLUMNS:
        raise InputError(
            f"{origin.source} holds rules or outlier scores, not patterns. Give a state or a patterns file."
        )
    if not {name.strip().casefold() for name in names} & _PATTERN_COLUMNS:
        raise InputError(f"{origin.source} holds no patterns: it needs a column 'items' or 'sequence'.")
    reading = Reading.of(item_separator=BRACKETS)
    columns = find_columns(table.column_names, reading, origin.source)
    name = columns.items or columns.sequence
    parsed = decode(TableChunk(origin, table.select([name])), reading)
    _check_patterns(parsed, origin)
    return PatternTable(parsed.rows, table.drop_columns([name]))


def _from_parquet(data: bytes, source: str) -> PatternTable:
    import pyarrow.parquet

    try:
        return from_table(pyarrow.parquet.read_table(pa.BufferReader(data)), Origin(source, "row {}"))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be read as Parquet ({error}). Check the file.") from None


def _as_utf8(data: bytes, source: str) -> bytes:
    stream = Utf8Stream(io.BytesIO(data), source, None)
    return b"".join(iter(lambda: stream.read(_READ_BYTES), b""))


def _as_table(rows: list[dict[str, Any]], source: str) -> pa.Table:
    """Turn records into columns. A bad value is refused only in the column of patterns."""
    problems = Problems()
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        is_figure = name.casefold() not in _PATTERN_COLUMNS
        columns[name] = to_column(values, {} if is_figure else problems, is_figure)
    if problems:
        row, reason = next(iter(problems.items()))
        raise InputError(f"{source}, pattern {row + 1}: {reason}.")
    return pa.table(columns)


def _check_patterns(parsed: ParsedRows, origin: Origin) -> None:
    """Refuse the first pattern that is empty or could not be parsed."""
    empty_rows = np.flatnonzero(parsed.rows.norms == 0).tolist()
    problems = dict.fromkeys(empty_rows, "the pattern has no items. Remove it") | parsed.problems
    if problems:
        row = min(problems)
        raise InputError(f"{origin.source}, {origin.place.format(parsed.lines[row] + 1)}: {problems[row]}.")


def _json_rows(text: str, source: str) -> list[dict[str, Any]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            row = json.loads(line)
        except ValueError:
            row = None
        if not isinstance(row, dict):
            raise InputError(f'{source}, line {number}: a pattern is a JSON object, such as {{"items": ["a", "b"]}}.')
        rows.append(row)
    return rows


def _csv_rows(text: str) -> list[dict[str, Any]]:
    """Parse CSV, and each cell as JSON where it is that."""

    def value(cell: Any) -> Any:
        with suppress(ValueError, TypeError):
            return json.loads(cell)
        return cell or None

    rows = csv.DictReader(io.StringIO(text, newline=""))
    return [{name: value(cell) for name, cell in row.items() if name} for row in rows]


def _from_spmf(text: bytes, source: str) -> PatternTable:
    """Parse SPMF text. Of its tags only the counts are kept, and only if every pattern has one."""
    untagged = _TAGGED_LINE.sub(rb"\1", text)
    origin = Origin(source)
    reading = Reading.of(format="sequences" if _STEP_END.search(untagged) else "itemsets")
    parsed = decode(TextChunk(origin, untagged), reading)
    _check_patterns(parsed, origin)
    figures: dict[str, Any] = {"norm": parsed.rows.norms}
    counts = [int(count) for count in _COUNT.findall(text)]
    if len(counts) == len(parsed.rows):
        figures["count"] = counts
    return PatternTable(with_names(parsed.rows, parsed.names), pa.table(figures))
