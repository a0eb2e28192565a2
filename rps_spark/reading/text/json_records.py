"""What a JSON record means, worked out by Python for one line after another."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.schema.columns import Columns, find_columns, partition_value
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.nested import Path, by_name, value_at, value_paths
from rps_spark.values.python_values import to_cells, to_column
from rps_spark.values.vocabulary import Problems, why_not_utf8, why_nul

Record = dict[str, Any]

DEFAULT_FIELDS = ("items", "sequence", "utilities")


class Layout(NamedTuple):
    """Where records with one set of fields hold the columns in use."""

    columns: Columns
    paths: dict[str, Path]
    """By caseless name. A column that these records lack has none."""

    @property
    def main(self) -> str | None:
        """The column that makes them itemsets or sequences, if they have it."""
        columns = self.columns
        name = columns.sequence or columns.items or columns.item or next(iter(columns.utilities), "")
        return name if name and caseless(name) in self.paths else None


class ColumnRule(NamedTuple):
    """How a column of the table is made from the records."""

    field: str
    absent: str | None
    """Its value in a record without the field, which the file's folders may give."""
    holds_cells: bool
    """Whether it takes values of any types, as a plain table's column does. In others, a mix makes a row bad."""
    holds_amounts: bool
    """Whether whole and fractional numbers count as one type."""


class ParsedLines(NamedTuple):
    """The good lines as a table, and why the others are bad."""

    table: pa.Table
    numbers: Ints
    """Each row's line."""
    problems: Problems
    rules: dict[str, ColumnRule]
    """For each column of the table."""
    records: list[tuple[Record, Layout]]
    """Each row's record."""


class Layouts:
    """Finds the layouts of a chunk's records, which it must be given in their order."""

    def __init__(self, chunk: TextChunk, schema: InputSchema) -> None:
        self.beside = list(chunk.partitions)
        if chunk.stamps is not None:
            self.beside.append(schema.timing.time_col or "")
        self._schema = schema
        self._omits_nulls = chunk.omits_nulls
        self._is_nested = schema.names_fields
        self._known: dict[tuple[Any, ...], Layout] = {}
        self._main: str | None = None

    def of(self, record: Record) -> Layout:
        """Return a record's layout. Refuse it if it lacks a column, or is of another kind than the earlier ones."""
        key: tuple[Any, ...] = tuple(dict.fromkeys(value_paths(record)) if self._is_nested else record)
        if key not in self._known:
            fields = key if self._is_nested else _top_paths(record)
            self._known[key] = _layout_of(fields, self._schema, self.beside, self._omits_nulls)
        layout = self._known[key]
        main = layout.main
        self._main = self._main or main
        if main and self._main and caseless(main) != caseless(self._main):
            raise InputError(f"it has {main!r} where earlier records have {self._main!r}")
        return layout


_Rows = dict[int, tuple[Record, Layout]]
"""Records with their layouts, by line."""


def check_fields(chunks: Iterable[TextChunk], schema: InputSchema, partitions: Iterable[str]) -> InputError | None:
    """Return the error for a field in use that none of the records has. Read no further than it takes to tell."""
    schema = schema.changed(labeled=False, label_col=None)
    paths: dict[Path, None] = {}
    error = None
    for chunk in chunks:
        if paths and not _may_have_missing_field(chunk.data, paths, schema):
            continue
        for line in chunk.data.splitlines():
            count_before = len(paths)
            paths.update(dict.fromkeys(_paths_in(line)))
            if len(paths) == count_before:
                continue
            own = [path[0] for path in paths if len(path) == 1]
            try:
                find_columns(own, schema, chunk.origin.source, [*by_name(paths), *partitions])
                return None
            except InputError as lacking:
                error = lacking
    return error


def _may_have_missing_field(data: bytes, paths: Iterable[Path], schema: InputSchema) -> bool:
    """Whether the data may spell a key that the options want and that none of the `paths` ends in."""
    wanted = {caseless(name).rpartition(".")[2] for name in (*schema.named_columns, *DEFAULT_FIELDS)}
    missing = wanted - {caseless(path[-1]) for path in paths}
    text = data.lower()
    return any(not name.isascii() or name.encode() in text for name in missing)


def _paths_in(line: bytes) -> Iterable[Path]:
    try:
        return value_paths(record_in(line))
    except InputError:
        return ()


def record_in(line: bytes) -> Record:
    """Parse a line. A bare array stands for a record with items, or with a sequence if it starts with an array."""
    try:
        record = json.loads(line.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(why_not_utf8()) from None
    except (ValueError, RecursionError) as error:
        raise InputError(_why_not_json(line, error)) from None
    if isinstance(record, list):
        is_sequence = record and isinstance(record[0], list)
        return {"sequence" if is_sequence else "items": record}
    if not isinstance(record, dict):
        raise InputError('it is neither a JSON object, such as {"items": ["a", "b"]}, nor an array')
    return record


def _why_not_json(line: bytes, error: Exception) -> str:
    if b"\0" in line:
        return why_nul(line)
    fault = str(error)
    if isinstance(error, json.JSONDecodeError):
        fault = f"{error.msg.removesuffix(' at')} at column {error.colno}"
    return f"it is not valid JSON ({fault}); each line must hold one whole record"


def parse_lines(chunk: TextChunk, schema: InputSchema, lines: Mapping[int, bytes]) -> ParsedLines:
    """Parse some of a chunk's lines, given by number."""
    problems = Problems()
    layouts = Layouts(chunk, schema)
    rows: _Rows = {}
    for number, line in lines.items():
        if not line.strip():
            continue
        try:
            record = record_in(line)
            rows[number] = record, layouts.of(record)
        except InputError as error:
            problems[number] = str(error)
    problems |= _records_of_another_kind(rows, schema, layouts.beside)
    rows = {number: row for number, row in rows.items() if number not in problems}

    rules = _column_rules(rows, schema, chunk.partitions)
    bad_rows = Problems()
    table = pa.table({name: _column(rows, rule, bad_rows) for name, rule in rules.items()})
    numbers = np.array(list(rows), np.int64)
    problems |= {int(numbers[row]): reason for row, reason in bad_rows.items()}
    kept = np.delete(np.arange(len(numbers)), list(bad_rows))
    return ParsedLines(table.take(kept), numbers[kept], problems, rules, [rows[number] for number in numbers[kept]])


def _top_paths(record: Record) -> list[Path]:
    return [(name,) for name in record]


def _layout_of(fields: Collection[Path], schema: InputSchema, beside: Iterable[str], omits_nulls: bool) -> Layout:
    """Match the options to a record's fields, and to the columns that come `beside` it."""
    paths = by_name(fields) | {path[0]: path for path in fields if len(path) == 1}
    own = [name for name, path in paths.items() if len(path) == 1]
    present = [*paths, *beside]
    known = set(map(caseless, present))
    absent = [name for name in _optional_columns(own, schema, omits_nulls) if caseless(name) not in known]
    try:
        columns = find_columns(own, schema, "", [*present, *absent])
    except InputError as error:
        raise InputError(str(error).rstrip(".")) from None
    used = [name for name in columns.used if name in paths]
    layout = Layout(columns, {caseless(name): paths[name] for name in used})
    if len(layout.paths) < len(used):
        twins = [name for name in used if sum(caseless(name) == caseless(other) for other in used) > 1]
        raise InputError(f"its fields {listed(twins)} differ only in letter case. Rename one of them")
    return layout


def _optional_columns(own: list[str], schema: InputSchema, omits_nulls: bool) -> list[str]:
    """Return the columns that a record with the keys `own` may lack, and then has null in."""
    # A row may well have no label yet, and Spark leaves out any field that is null.
    optional = [schema.shape.label_name] if schema.shape.label_name else []
    if schema.plain.columns:
        optional += [column.name for column in schema.plan]
        if not schema.plain.takes_all_columns:
            optional += schema.plain.columns
    if omits_nulls:
        optional += schema.named_columns
        if not schema.plain.columns and set(map(caseless, own)).isdisjoint(DEFAULT_FIELDS):
            optional.append("items")
    return optional


def _records_of_another_kind(rows: _Rows, schema: InputSchema, beside: list[str]) -> Problems:
    """Find the records that have a list but no items, and no key in common with the records that have items."""
    problems = Problems()
    without_items = {number: record for number, (record, layout) in rows.items() if not layout.main}
    if not without_items:
        return problems
    known = {key for record, layout in rows.values() if layout.main for key in record}
    if not known:
        return problems
    for number, record in without_items.items():
        if known.isdisjoint(record) and any(isinstance(value, list) for value in record.values()):
            try:
                _layout_of(_top_paths(record), schema, beside, omits_nulls=False)
            except InputError as error:
                problems[number] = str(error)
    return problems


def _column_rules(rows: _Rows, schema: InputSchema, partitions: Mapping[str, str]) -> dict[str, ColumnRule]:
    """Return a rule for each column that any of the records has in use, under the first spelling of its name."""
    layouts = list({id(layout): layout for _, layout in rows.values()}.values())
    with_items = [layout for layout in layouts if layout.main or layout.columns.one_hot]
    layouts = with_items or layouts or [_layout_of([("items",)], schema, partitions, omits_nulls=True)]
    rules = {}
    done = set()
    for columns, _ in layouts:
        for name, field in columns.selected.items():
            if caseless(name) in done:
                continue
            done.add(caseless(name))
            is_side_column = name != field
            rules[name] = ColumnRule(
                field,
                absent=partition_value(partitions, name),
                holds_cells=name in columns.plain or is_side_column,
                holds_amounts=name in (*columns.utilities, columns.time, *columns.order),
            )
    return rules


def _column(rows: _Rows, rule: ColumnRule, bad_rows: Problems) -> pa.Array:
    key = caseless(rule.field)
    values = [
        value_at(record, layout.paths[key]) if key in layout.paths else rule.absent for record, layout in rows.values()
    ]
    if rule.holds_cells:
        return to_cells(values, bad_rows)
    # As for Arrow's parser, a whole number among floats is one of them.
    return to_column(values, bad_rows, rule.holds_amounts or isinstance(next(_singles(values), None), float))


def _singles(values: list[Any]) -> Iterator[Any]:
    """Give the values within lists of any depth, without nulls."""
    for value in values:
        if isinstance(value, list):
            yield from _singles(value)
        elif value is not None:
            yield value
