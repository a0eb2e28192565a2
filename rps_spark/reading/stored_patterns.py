"""Read a patterns file back. It needs only `items` or `sequence`, or a rule's sides and its confidence."""

import csv
import io
import json
import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.reading.chunks import Origin, ParsedRows, TableChunk, TextChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.files.signatures import binary_format_of
from rps_spark.reading.files.unpacking import Utf8Stream
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.item_names import with_names
from rps_spark.values.numbers import is_number
from rps_spark.values.python_values import to_column
from rps_spark.values.vocabulary import Problems
from rps_spark.values.written_lists import BRACKETS
from rps_spark.writing.pattern_table import PatternTable, TableKind

_PATTERN_COLUMNS = {"items", "sequence"}
_RULE_SIDES = ("antecedent", "consequent")
_MLXTEND_NAMES = {"antecedents": "antecedent", "consequents": "consequent"}
_LIST_COLUMNS = {*_PATTERN_COLUMNS, *_RULE_SIDES, *_MLXTEND_NAMES}
_OWN_FIGURES = ({"norm", "estimate"}, {"norm", "support"}, {"leverage", "p_value"}, {"other_support", "p_value"})
_READ_BYTES = 1 << 24

# In SPMF text: a pattern with the tags that follow it, a count among those tags, and the end of a sequence's step.
_TAGGED_LINE = re.compile(rb"(?m)^(?!@)(.*?) +#[A-Z]+:.*$")
_COUNT = re.compile(rb"#COUNT: *(\d+)")
_RULE_LINE = re.compile(rb"(?m)^(?!@)(.*) ==> (.*?)( #.*CONF: .*)$")
_RULE_TAGS = {"support": rb"#SUP: *(\S+)", "confidence": rb"#CONF: *(\S+)", "lift": rb"#LIFT: *(\S+)"}
_STEP_END = re.compile(rb"(?m)^[^@].* -1\b")


def read_patterns(data: bytes, source: str) -> PatternTable:
    """Parse the contents of a patterns file in any format. `source` is its name."""
    if binary_format_of(data) == "parquet":
        return _from_parquet(data, source)
    text = _as_utf8(data, source)
    suffix = os.path.splitext(source)[1].lower()
    if suffix not in (".csv", ".jsonl") and not text.lstrip().startswith(b"{"):
        return _rules_from_spmf(text, source) if _RULE_LINE.search(text) else _from_spmf(text, source)
    try:
        rows = _csv_rows(text.decode()) if suffix == ".csv" else _json_rows(text.decode(), source)
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{source} is no patterns file ({error}). Give what `rps sample --output` wrote.") from None
    return from_records(rows, source)


def from_records(records: list[dict[str, Any]], source: str) -> PatternTable:
    if not records:
        return PatternTable(no_rows(), pa.table({}))
    return from_table(_as_table(records, source), Origin(source, "pattern {}"))


def from_table(table: pa.Table, origin: Origin) -> PatternTable:
    """Parse a table's column of patterns, and keep its other columns as their figures."""
    if key_count := _key_count(table.column_names):
        own = from_table(table.select(range(key_count, table.num_columns)), origin)
        return replace(own, keys=table.select(range(key_count)))
    names = set(table.column_names)
    if names & {"antecedent", "antecedents"} and not names & _PATTERN_COLUMNS:
        return _rules_from_table(table, origin)
    if "reason" in names and not names & _PATTERN_COLUMNS:
        raise InputError(f"{origin.source} holds outlier scores, not patterns. Give a state or a patterns file.")
    if not {name.strip().casefold() for name in names} & _PATTERN_COLUMNS:
        raise InputError(
            f"{origin.source} holds no patterns: it needs a column 'items' or 'sequence', or for rules 'antecedent'."
        )
    schema = InputSchema.of(item_separator=BRACKETS)
    columns = find_columns(table.column_names, schema, origin.source)
    name = columns.items or columns.sequence
    parsed = decode(TableChunk(origin, table.select([name])), schema)
    _check_patterns(parsed, origin)
    stored = PatternTable(parsed.rows.itemised(), table.drop_columns([name]))
    return replace(stored, kind=_kind_of(stored))


def _key_count(names: list[str]) -> int:
    """Return how many columns come before the patterns, in a table that has our own figures after those."""
    for place, name in enumerate(names):
        if name in (*_PATTERN_COLUMNS, "antecedent"):
            figures = set(names[place + 1 :])
            return place if any(own <= figures for own in _OWN_FIGURES) else 0
    return 0


def _rules_from_table(table: pa.Table, origin: Origin) -> PatternTable:
    """Parse rules of our own, of MLlib or of mlxtend, and put their figures in the order of ours."""
    table = table.rename_columns([_MLXTEND_NAMES.get(name, name) for name in table.column_names])
    for name in ("consequent", "confidence"):
        if name not in table.column_names:
            raise InputError(f"{origin.source} has antecedents, and no column {name!r}. Give what `rps rules` wrote.")
    antecedents, consequents = (_side_of_rules(table[name], origin) for name in _RULE_SIDES)
    figures = {
        "consequent": replace(consequents, step_starts=None).to_arrow(),
        "support": pa.nulls(len(table)),
        "confidence": _confidences(table["confidence"], origin),
        "lift": pa.nulls(len(table)),
    }
    figures |= {name: table[name] for name in table.column_names if name not in (*_RULE_SIDES, "confidence")}
    return PatternTable(antecedents, pa.table(figures), kind=TableKind.RULES)


def _side_of_rules(column: pa.ChunkedArray, origin: Origin) -> Rows:
    kind = column.type
    is_nested_twice = pa.types.is_nested(kind) and pa.types.is_nested(kind.field(0).type)
    return from_table(pa.table({"sequence" if is_nested_twice else "items": column}), origin).patterns


def _confidences(column: pa.ChunkedArray, origin: Origin) -> Floats:
    shares = column.to_numpy().astype(float) if is_number(column.type) else np.full(len(column), np.nan)
    wrong = np.flatnonzero(~((shares >= 0) & (shares <= 1)))
    if len(wrong):
        place = origin.place.format(wrong[0] + 1)
        raise InputError(f"{origin.source}, {place}: the confidence must be a number from 0 to 1. Correct it.")
    return shares


def _rules_from_spmf(text: bytes, source: str) -> PatternTable:
    """Parse lines such as `a b ==> c #CONF: 0.5`."""
    antecedents = _from_spmf(_RULE_LINE.sub(rb"\1", text), source).patterns
    consequents = _from_spmf(_RULE_LINE.sub(rb"\2", text), source).patterns
    tags = [line[3] for line in _RULE_LINE.finditer(text)]
    if len(tags) != len(antecedents):
        raise InputError(f"{source} has both rules and other lines. Leave only lines such as `a ==> b #CONF: 0.5`.")
    columns = {"antecedent": antecedents.to_arrow(), "consequent": consequents.to_arrow()}
    for name, tag in _RULE_TAGS.items():
        with suppress(ValueError):
            values = [float(value) for value in re.findall(tag, b"\n".join(tags))]
            if len(values) == len(tags):
                columns[name] = pa.array(values)
    return _rules_from_table(pa.table(columns), Origin(source, "rule {}"))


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
        is_figure = name.casefold() not in _LIST_COLUMNS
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
    schema = InputSchema.of(format="sequences" if _STEP_END.search(untagged) else "itemsets")
    parsed = decode(TextChunk(origin, untagged), schema)
    _check_patterns(parsed, origin)
    figures: dict[str, Any] = {"norm": parsed.rows.norms}
    counts = [int(count) for count in _COUNT.findall(text)]
    if len(counts) == len(parsed.rows):
        figures["count"] = counts
    return PatternTable(with_names(parsed.rows.itemised(), parsed.names), pa.table(figures))


def _kind_of(stored: PatternTable) -> TableKind:
    """Tell by its columns whether a file of patterns is a comparison's."""
    if all(map(stored.has_only_numbers, ("share", "other_share", "difference", "p_value"))):
        return TableKind.DIFFERENCES
    has_values = {"metric", "other_metric"} <= set(stored.figures.column_names)
    is_metric = has_values and all(map(stored.has_only_numbers, ("contribution", "p_value")))
    return TableKind.METRIC if is_metric else TableKind.PATTERNS
