"""Note what a chunk shows of how its input is written. Observations merge, so both engines come to the same ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.chunks import Chunk, TableChunk, TextChunk
from rps_spark.reading.decode import as_table
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.long_tables import ItemType, item_type_in
from rps_spark.reading.tables.one_hot import looks_like_ids
from rps_spark.schema.columns import ColumnNames, Columns, find_columns, name_before_selection, shape_advice
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.schema.nested import is_list
from rps_spark.schema.plan import Kind
from rps_spark.values.column_types import ColumnEvidence, ValueKind, column_evidence, distinct_words
from rps_spark.values.dates import day_orders_in
from rps_spark.values.items import column_of
from rps_spark.values.numbers import parse_with_both_marks, split_prices
from rps_spark.values.spelling import are_all_values
from rps_spark.values.vocabulary import is_text
from rps_spark.values.written_lists import BRACKETS, BRACKETS_AS_TEXT, LOOKS_LIKE_LIST, NULL_CELLS, has_unquoted_words

LIST_SEPARATORS = (",", ";", "|", "\t")
_LISTS_LOOKED_AT = 5000


@dataclass(frozen=True)
class Observations:
    """What some chunks have shown. Of two examples of one thing, the earlier stays."""

    has_lines: bool = False
    item_type: ItemType | None = None
    lacks_items: bool = False
    """Whether some lines of a long table had no item at all."""
    columns: dict[str, ColumnEvidence] = field(default_factory=dict)
    """By caseless name."""
    places: dict[str, str] = field(default_factory=dict)
    """For each of those, its own name and its file, for a message."""
    items_are_values: bool | None = None
    currencies: dict[str, str] = field(default_factory=dict)
    """Those of the utilities that count, each with an example."""
    has_prices: bool = False
    list_marks: frozenset[str] = frozenset()
    """The separators or brackets in a column of lists."""
    unclear_list: str | None = None
    """The error for that column, should its marks leave a doubt."""
    likely_ids: str | None = None
    """The error for a column of a one-hot table that seems to hold ids."""

    def merge(self, later: "Observations") -> "Observations":
        both = {name: self.columns[name].merge(later.columns[name]) for name in self.columns.keys() & later.columns}
        verdicts = {self.items_are_values, later.items_are_values} - {None}
        return Observations(
            has_lines=self.has_lines or later.has_lines,
            item_type=self.item_type or later.item_type,
            lacks_items=self.lacks_items or later.lacks_items,
            columns=self.columns | later.columns | both,
            places=later.places | self.places,
            items_are_values=all(verdicts) if verdicts else None,
            currencies=later.currencies | self.currencies,
            has_prices=self.has_prices or later.has_prices,
            list_marks=self.list_marks | later.list_marks,
            unclear_list=self.unclear_list or later.unclear_list,
            likely_ids=self.likely_ids or later.likely_ids,
        )

    @property
    def has_rows(self) -> bool:
        return self.has_lines and (self.item_type is not None or not self.lacks_items)

    @property
    def is_enough(self) -> bool:
        """Whether the rest of the input can be spared. What contradicts the observations later becomes bad rows."""
        dates_open = {order for column in self.columns.values() for order in column.day_orders} == {None}
        lists_open = self.unclear_list and not self.list_marks
        currency_open = self.has_prices and not self.currencies
        return self.has_rows and not (dates_open or lists_open or currency_open)


def needs_survey(schema: InputSchema, arrow_schema: pa.Schema | None = None) -> bool:
    """Tell whether any column in use may be written in more than one way. Without an `arrow_schema`, any may."""
    if schema.format in TEXT_FORMATS:
        return False
    if arrow_schema is None:
        return True
    used = find_columns(arrow_schema.names, schema, "the input")
    names = filter(None, (used.items, used.sequence, *_columns_to_type(used, schema)))
    kinds = [arrow_schema.field(name).type for name in names]
    kinds += [_innermost(arrow_schema.field(name).type) for name in used.utilities]
    return any(map(is_text, kinds)) or any(arrow_schema.field(name).type != pa.bool_() for name in used.one_hot)


def _innermost(kind: pa.DataType) -> pa.DataType:
    return _innermost(kind.value_type) if is_list(kind) else kind


def _columns_to_type(columns: Columns, schema: InputSchema) -> list[str]:
    """Return the columns whose text is read as values, and that have no type yet."""
    computed = [name for wanted, name in columns.side if wanted in schema.computed_columns]
    # Other formats have types of their own for these. A survey of them would cost a DataFrame a job.
    spelled = (columns.item, columns.label) if schema.format == "csv" else ()
    plain = columns.plain
    if schema.plan:
        has_values = {caseless(each.name) for each in schema.plan if each.cuts is not None or each.kind is Kind.VALUES}
        plain = tuple(name for name in plain if caseless(name) in has_values)
    cut = [name for name, own in zip(columns.attributes, schema.attributes, strict=True) if own.cuts]
    names = filter(None, (columns.time, *columns.order, *computed, *spelled, *plain, *cut))
    return [name for name in dict.fromkeys(names) if not schema.type_of(name_before_selection(name))]


def observe(chunk: Chunk, schema: InputSchema) -> Observations:
    """Return what a chunk shows. Lines that fail the condition show how the input is written as well as any."""
    marks = dict(chunk.header.decimals) if isinstance(chunk, TextChunk) and chunk.header else {}
    # Numbers are to be seen as their file has them, not in the mark that the schema has so far.
    lines = as_table(chunk, schema, as_written=True)
    table = lines.table
    source = chunk.origin.source
    columns = find_columns(table.column_names, schema, source)
    evidence = dict(_evidence(table, columns, schema))
    found = Observations(
        has_lines=bool(len(table)),
        columns={caseless(name): _with_mark(own, marks.get(name)) for name, own in evidence.items()},
        places={caseless(name): f"column {name!r} of {source}" for name in evidence},
        likely_ids=_likely_ids(table, columns, source),
    )
    parts = (
        _of_items(table, columns, schema, source),
        _of_prices(lines, columns, schema),
        _of_lists(chunk, table, columns, schema),
    )
    return reduce(Observations.merge, parts, found)


def _with_mark(evidence: ColumnEvidence, of_file: str | None) -> ColumnEvidence:
    """Add the decimal mark that the other columns of its file show, to a column of numbers that shows no mark."""
    borrows = evidence.kind is ValueKind.NUMBER and not evidence.decimals
    return replace(evidence, decimals=frozenset(of_file)) if of_file and borrows else evidence


def _evidence(table: pa.Table, columns: Columns, schema: InputSchema) -> Iterator[tuple[str, ColumnEvidence]]:
    amounts = _amount_columns(table, columns)
    for name in _columns_to_type(columns, schema):
        cells = column_of(table, name)
        if name not in amounts and is_text(cells.type) and (evidence := column_evidence(cells)):
            if name in (columns.time, *columns.order) and evidence.kind is ValueKind.TEXT:
                evidence = replace(evidence, day_orders=day_orders_in(distinct_words(cells)))
            # As items and labels, numbers stay as they are written.
            if name not in (columns.item, columns.label) or evidence.kind is ValueKind.DATE:
                yield name_before_selection(name), evidence
    for name, text in _distinct_text(table, amounts):
        with_point, with_comma = map(np.isfinite, parse_with_both_marks(split_prices(text)[0]))
        shown = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
        yield name, ColumnEvidence(ValueKind.NUMBER, decimals=frozenset(mark for mark in shown if shown[mark].any()))


def _amount_columns(table: pa.Table, columns: Columns) -> list[str]:
    # Elsewhere a cell of text is a list, whose commas may well part its amounts.
    return [name for name in columns.utilities if columns.item or is_list(table.column(name).type)]


def _distinct_text(table: pa.Table, names: Iterable[str]) -> Iterator[tuple[str, pa.Array]]:
    """Give the distinct words of each of these columns that holds text, or lists of text."""
    for name in names:
        column = column_of(table, name)
        if is_list(column.type):
            column = column.flatten()
        if is_text(column.type):
            yield name, distinct_words(column)


def _of_items(table: pa.Table, columns: Columns, schema: InputSchema, source: str) -> Observations:
    """Observe the type of a long table's items, and whether they are values."""
    if not (columns.item and len(table)):
        return Observations()
    kind = item_type_in(table, columns, schema)
    if kind is None:
        return Observations(lacks_items=True)
    are_values = None
    if schema.found.has_value_items is None and schema.format == "csv":
        are_values = next((are_all_values(text) for _, text in _distinct_text(table, [columns.item])), None)
    return Observations(item_type=ItemType.shown_by(kind, source), items_are_values=are_values)


def _of_prices(lines: TableChunk, columns: Columns, schema: InputSchema) -> Observations:
    """Observe the currencies of the utilities that count."""
    names = [] if schema.syntax.currency else _amount_columns(lines.table, columns)
    if not any(split_prices(text)[1].is_valid().true_count for _, text in _distinct_text(lines.table, names)):
        return Observations()
    examples = {}
    for name, text in _distinct_text(passing_lines(lines, schema)[0].table, names):
        _, currencies = split_prices(text)
        for sign in currencies.drop_null().unique().to_pylist():
            example = text[pc.index(currencies, sign).as_py()].as_py()
            examples[sign] = f"{example!r} in column {name!r} of {lines.origin.source}"
    return Observations(currencies=examples, has_prices=True)


def _of_lists(chunk: Chunk, table: pa.Table, columns: Columns, schema: InputSchema) -> Observations:
    """Observe what parts the items in a column of text."""
    name = columns.items or columns.sequence
    separator = schema.syntax.item_separator
    if not name or not is_text(column_of(table, name).type) or separator not in (None, ",", ", ", " "):
        return Observations()
    text = distinct_words(column_of(table, name))
    if separator or not len(text):
        return Observations(list_marks=_list_marks(text))
    source = chunk.origin.source
    header = chunk.header if isinstance(chunk, TextChunk) else None
    unclear = (
        f"{source}: column {name!r} holds text such as {text[0].as_py()[:40]!r}, and what separates its items cannot "
        f"be told. Name that with {option('item_separator')}, as in {option('item_separator', ' ')}. "
        f"{shape_advice(header.names if header else ColumnNames(table.column_names, source).shown)}"
    )
    return Observations(list_marks=_list_marks(text), unclear_list=unclear)


def _list_marks(text: pa.Array) -> frozenset[str]:
    text = text.filter(pc.invert(pc.is_in(text, pa.array(NULL_CELLS))))
    in_brackets = pc.match_substring_regex(text, LOOKS_LIKE_LIST)
    # R writes a vector of one with no brackets, so one of its longer vectors is enough.
    if in_brackets.true_count > len(text) / 2 or pc.match_substring_regex(text, r'^c\(["\d].*,.*\)$').true_count:
        has_words = any(map(has_unquoted_words, text[:_LISTS_LOOKED_AT].to_pylist()))
        return frozenset({BRACKETS_AS_TEXT if has_words else BRACKETS})
    return frozenset(mark for mark in LIST_SEPARATORS if pc.match_substring(text, mark).true_count)


def _likely_ids(table: pa.Table, columns: Columns, source: str) -> str | None:
    for name in () if columns.id else columns.one_hot:
        if looks_like_ids(column_of(table, name), name):
            return (
                f"{source}: column {name!r} looks like ids. If so, name it with {option('id_col', name)}. If it is a "
                "quantity, write it as yes or no."
            )
    return None
