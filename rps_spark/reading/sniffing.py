"""Settle what no single cell can: the order of day and month, the decimal mark, the currency, the separator in lists.

What each chunk shows is noted as observations. These add up in any order, so both engines come to the same answer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.options.timing import DAY_ORDERS
from rps_spark.reading.chunks import Chunk, TableChunk, TextChunk
from rps_spark.reading.decode import as_table
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.long_tables import ItemType, item_type_in
from rps_spark.reading.tables.one_hot import looks_like_ids
from rps_spark.schema.columns import ColumnNames, Columns, caseless, find_columns, shape_advice
from rps_spark.schema.inferred import UNKNOWN_ORDER
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.nested import is_list
from rps_spark.schema.plan import Kind
from rps_spark.values.dates import YEAR_LAST
from rps_spark.values.items import column_of
from rps_spark.values.numbers import parse_with_both_marks, split_prices
from rps_spark.values.spelling import are_all_values
from rps_spark.values.times import day_and_month
from rps_spark.values.vocabulary import as_text, is_text, matching, trimmed
from rps_spark.values.written_lists import (
    BRACKETS,
    BRACKETS_AS_TEXT,
    LOOKS_LIKE_LIST,
    NULL_CELLS,
    has_unquoted_words,
)

Observations = dict[str, str]
"""What chunks have shown of their spelling, such as "day-first", each with an example or a message."""

_SEPARATORS = (",", ";", "|", "\t")
_LISTS_LOOKED_AT = 5000
_DATES_LOOKED_AT = 20
# The dates in items and labels are observed apart from the times of rows, which may not stay in doubt.
_OF_ITEMS = "items: "


def needs_survey(schema: InputSchema, arrow_schema: pa.Schema | None = None) -> bool:
    """Tell whether any column in use may be spelled in more than one way. Without a schema, any may hold text."""
    if schema.format in TEXT_FORMATS:
        return False
    if arrow_schema is None:
        return True
    used = find_columns(arrow_schema.names, schema, "the input")
    names = filter(
        None,
        (
            used.items,
            used.sequence,
            used.time,
            used.order,
            *_columns_with_open_dates(used, schema),
            *_columns_with_open_decimal(used, schema),
        ),
    )
    kinds = [arrow_schema.field(name).type for name in names]
    kinds += [_innermost(arrow_schema.field(name).type) for name in used.utilities]
    return any(map(is_text, kinds)) or any(arrow_schema.field(name).type != pa.bool_() for name in used.one_hot)


def _columns_with_open_decimal(columns: Columns, schema: InputSchema) -> list[str]:
    """Return the columns of a plain table that may show a decimal mark, unless that is settled."""
    if schema.lacks_plan:
        return [] if schema.syntax.decimal else list(columns.plain)
    planned = {caseless(column.name) for column in schema.plan if column.cuts is not None}
    return [name for name in columns.plain if caseless(name) in planned] if schema.found.borrows_decimal else []


def _columns_with_open_dates(columns: Columns, schema: InputSchema) -> list[str]:
    """Return the columns of a plain table that may show the order of day and month, unless that is settled."""
    if schema.lacks_plan:
        return list(columns.plain)
    planned = {caseless(column.name) for column in schema.plan if column.kind is Kind.VALUES}
    return [] if schema.found.day_order else [name for name in columns.plain if caseless(name) in planned]


def _innermost(kind: pa.DataType) -> pa.DataType:
    return _innermost(kind.value_type) if is_list(kind) else kind


def sniff(chunk: Chunk, schema: InputSchema) -> Observations:
    """Return what a chunk shows of its spelling. Lines that fail the condition show it as well as any."""
    lines = as_table(chunk, schema)
    table = lines.table
    source = chunk.origin.source
    columns = find_columns(table.column_names, schema, source)
    observations: Observations = {"rows": ""} if len(table) else {}
    if columns.item and len(table):
        kind = item_type_in(table, columns, schema)
        observations |= (
            {"item type": pa.schema({source: kind}).serialize().hex().decode()} if kind else {"no items": ""}
        )
    if not schema.timing.time_format:
        for name, text in _distinct_text(table, [columns.time, columns.order]):
            observations |= _sniff_dates(text, f"column {name!r} of {source}")
    observations |= _sniff_amounts(lines, columns, schema)
    observations |= _sniff_values(table, columns, schema)
    for name in _columns_with_open_decimal(columns, schema):
        observations |= _sniff_decimals(column_of(table, name), expects_commas=schema.syntax.decimal == ",")
    for name, text in _distinct_text(table, [columns.items, columns.sequence]):
        if len(text) and not schema.syntax.item_separator:
            header = chunk.header if isinstance(chunk, TextChunk) else None
            observations["list"] = f"{source}: column {name!r} holds text such as {text[0].as_py()[:40]!r}"
            observations["columns"] = shape_advice(
                header.names if header else ColumnNames(table.column_names, source).shown
            )
        if schema.syntax.item_separator in (None, ",", ", ", " "):
            observations |= _sniff_lists(text)
    for name in () if columns.id else columns.one_hot:
        if looks_like_ids(column_of(table, name), name):
            observations["ids"] = (
                f"{source}: column {name!r} looks like ids. If so, name it with {option('id_col', name)}"
            )
    return observations


def _distinct_text(
    table: pa.Table, names: Iterable[str | None], in_lists: bool = False
) -> Iterator[tuple[str, pa.Array]]:
    """Give the distinct values of each of these columns that holds text, or with `in_lists`, lists of text."""
    for name in filter(None, names):
        column = column_of(table, name)
        if in_lists and is_list(column.type):
            column = column.flatten()
        if is_text(column.type):
            yield name, trimmed(as_text(column.unique())[0]).drop_null()


def _sniff_dates(text: pa.Array, place: str) -> Observations:
    first, second = day_and_month(text)
    seen = {
        "day-first": (first > 12) & (second <= 12),
        "month-first": (second > 12) & (first <= 12),
        "either first": (first != second) & (np.maximum(first, second) <= 12),
    }
    return {
        observation: f"{text[int(rows.argmax())].as_py()!r} in {place}"
        for observation, rows in seen.items()
        if rows.any()
    }


def _sniff_values(table: pa.Table, columns: Columns, schema: InputSchema) -> Observations:
    """Return the order of day and month in items and labels, and whether a long table's items are values."""
    # Other formats have types of their own for values. A survey of those would cost a DataFrame a job.
    untyped = [name for name in (columns.item, columns.label) if name and schema.format == "csv"]
    observations = Observations()
    if schema.found.has_value_items is None and columns.item in untyped:
        for _, text in _distinct_text(table, [columns.item]):
            if len(text):
                observations["value items" if are_all_values(text) else "word items"] = ""
    if schema.found.day_order is None:
        names = [
            name
            for name in (*_columns_with_open_dates(columns, schema), *untyped)
            if _has_year_last(table.column(name))
        ]
        for name, text in _distinct_text(table, names):
            seen = _sniff_dates(text, f"column {name!r}") | {"dates": ""}
            observations |= {_OF_ITEMS + observation: example for observation, example in seen.items()}
    return observations


def _has_year_last(column: pa.ChunkedArray) -> bool:
    """Tell whether most of a column's first distinct words are dates that end in their year."""
    if not is_text(column.type):
        return False
    first_words = trimmed(as_text(column[:_LISTS_LOOKED_AT].unique()[:_DATES_LOOKED_AT])[0]).drop_null()
    return bool(len(first_words) and matching(first_words, YEAR_LAST).mean() >= 0.5)


def _sniff_amounts(lines: TableChunk, columns: Columns, schema: InputSchema) -> Observations:
    """Return the decimal marks of the utilities, and the currencies of those that count."""
    # Elsewhere a cell of text is a list, whose commas may well part its amounts.
    names = [name for name in columns.utilities if columns.item or is_list(lines.table.column(name).type)]
    observations = Observations()
    has_prices = False
    for _, text in _distinct_text(lines.table, names, in_lists=True):
        amounts, currencies = split_prices(text)
        has_prices |= currencies.null_count < len(currencies)
        with_point, with_comma = map(np.isfinite, parse_with_both_marks(amounts))
        only = {"decimal point": with_point & ~with_comma, "decimal comma": with_comma & ~with_point}
        observations |= {mark: "" for mark, rows in only.items() if rows.any() and not schema.syntax.decimal}
    if schema.syntax.currency or not has_prices:
        return observations
    observations["prices"] = ""
    passing, _ = passing_lines(lines, schema)
    for name, text in _distinct_text(passing.table, names, in_lists=True):
        _, currencies = split_prices(text)
        for sign in currencies.drop_null().unique().to_pylist():
            example = text[pc.index(currencies, sign).as_py()].as_py()
            observations[f"currency {sign}"] = f"{example!r} in column {name!r} of {lines.origin.source}"
    return observations


def _sniff_decimals(column: pa.Array, expects_commas: bool) -> Observations:
    """Return the decimal mark of a plain table's column, if it shows one. Only commas are looked for by default."""
    column = column[:_LISTS_LOOKED_AT]
    if not is_text(column.type):
        return {}
    has_commas = pc.match_substring(column, ",").true_count
    if not (has_commas or expects_commas):
        return {}
    with_point, with_comma = map(np.isfinite, parse_with_both_marks(trimmed(as_text(column.unique())[0]).drop_null()))
    if not len(with_point) or (with_point | with_comma).mean() < 0.9:
        return {}
    if (with_comma & ~with_point).any():
        return {"decimal comma": ""}
    return {"decimal point": ""} if has_commas or (with_point & ~with_comma).any() else {}


def _sniff_lists(text: pa.Array) -> Observations:
    text = text.filter(pc.invert(pc.is_in(text, pa.array(NULL_CELLS))))
    is_list = pc.match_substring_regex(text, LOOKS_LIKE_LIST)
    # R writes a vector of one with no brackets, so one of its longer vectors is enough.
    if is_list.true_count > len(text) / 2 or pc.match_substring_regex(text, r'^c\(["\d].*,.*\)$').true_count:
        has_words = any(map(has_unquoted_words, text[:_LISTS_LOOKED_AT].to_pylist()))
        return {BRACKETS: ""} | ({BRACKETS_AS_TEXT: ""} if has_words else {})
    return {f"split {mark}": "" for mark in _SEPARATORS if pc.match_substring(text, mark).true_count}


def is_enough(observations: Observations) -> bool:
    """Tell whether the rest of the input can be spared. What contradicts the observations later becomes bad rows."""
    dates_open = any(
        f"{of}either first" in observations and not any(of + order in observations for order in DAY_ORDERS)
        for of in ("", _OF_ITEMS)
    )
    lists_open = "list" in observations and not any(
        observation == BRACKETS or observation.startswith("split ") for observation in observations
    )
    currency_open = "prices" in observations and not any(
        observation.startswith("currency ") for observation in observations
    )
    return has_rows(observations) and not (dates_open or lists_open or currency_open)


def has_rows(observations: Observations) -> bool:
    return "rows" in observations and ("item type" in observations or "no items" not in observations)


def item_type(observations: Observations) -> ItemType | None:
    """Return the type of a long table's items, if the observations show it."""
    if "item type" not in observations:
        return None
    (field,) = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(observations["item type"])))
    return ItemType.shown_by(field.type, field.name)


class Spelling(NamedTuple):
    """What a survey has found out about how the input is written. None is what it has not had to, or could not."""

    time_format: str | None
    decimal: str | None
    currency: str | None
    item_separator: str | None

    @staticmethod
    def shown_by(observations: Observations) -> "Spelling":
        """Weigh the observations, and refuse those that contradict each other or leave a doubt."""
        if "ids" in observations:
            raise InputError(f"{observations['ids']}. If it is a quantity, write it as yes or no.")
        return Spelling(
            _day_order(observations),
            _decimal_mark(observations),
            _currency(observations),
            _item_separator(observations),
        )


def infer_schema(schema: InputSchema, observations: Observations) -> InputSchema:
    """Fill in what the options leave open with what the observations show, and log that."""
    found = Spelling.shown_by(observations)
    if found.time_format:
        log.info(
            "reading dates as %s, as %s shows",
            option("time_format", found.time_format),
            observations[found.time_format],
        )
    if found.decimal == ",":
        log.info("reading numbers with %s", option("decimal", found.decimal))
    if found.currency:
        log.info("reading prices with %s", option("currency", found.currency))
    if found.item_separator:
        log.info("splitting lists at %s", option("item_separator", found.item_separator))
    schema = schema.changed(**{name: value for name, value in found._asdict().items() if value})
    if observations.keys() & {"value items", "word items"}:
        schema = schema.changed(has_value_items="word items" not in observations)
    return _with_day_order(schema, observations) if f"{_OF_ITEMS}dates" in observations else schema


def _with_day_order(schema: InputSchema, observations: Observations) -> InputSchema:
    """Settle the order of day and month in items and labels. Dates that leave it in doubt stay as they are written."""
    orders = [order for order in DAY_ORDERS if _OF_ITEMS + order in observations]
    if schema.timing.time_format in DAY_ORDERS:
        return schema.changed(day_order=schema.timing.time_format)
    if len(orders) == 1:
        return schema.changed(day_order=orders[0])
    example = observations.get(_OF_ITEMS + (orders[0] if orders else "either first"))
    if example is None:
        # Such as 1/1/2024, which is the same in either order.
        return schema
    choices = " or ".join(option("time_format", order) for order in DAY_ORDERS)
    cause = (
        "some start with the day and others with the month"
        if orders
        else "none shows whether days or months come first"
    )
    doubt = (
        f"dates such as {example} stay as they are written, since {cause}. To have them equal dates that are written "
        f"otherwise, give {choices}."
    )
    return replace(schema.changed(day_order=UNKNOWN_ORDER), doubts=(*schema.doubts, doubt))


def _day_order(observations: Observations) -> str | None:
    orders = [order for order in DAY_ORDERS if order in observations]
    choices = " or ".join(option("time_format", order) for order in DAY_ORDERS)
    if len(orders) == 2:
        raise InputError(
            f"dates are written both ways: {observations['day-first']} is day-first, and "
            f"{observations['month-first']} month-first. Correct them, or choose with {choices}."
        )
    if not orders and "either first" in observations:
        raise InputError(
            f"{observations['either first']} is ambiguous, and no other date shows whether the day or the month "
            f"comes first. Give {choices}."
        )
    return orders[0] if orders else None


def _decimal_mark(observations: Observations) -> str | None:
    if ("decimal point" in observations) == ("decimal comma" in observations):
        return None
    return "." if "decimal point" in observations else ","


def _currency(observations: Observations) -> str | None:
    examples = {
        observation.removeprefix("currency "): seen
        for observation, seen in observations.items()
        if observation.startswith("currency ")
    }
    if len(examples) > 1:
        one, other, *_ = examples.values()
        raise InputError(f"currencies are mixed, and cannot be added up: {one} and {other}. Convert them to one.")
    return next(iter(examples), None)


def _item_separator(observations: Observations) -> str | None:
    for brackets in (BRACKETS_AS_TEXT, BRACKETS):
        if brackets in observations:
            return brackets
    if "list" not in observations:
        return None
    found = [mark for mark in _SEPARATORS if f"split {mark}" in observations]
    if len(found) != 1:
        raise InputError(
            f"{observations['list']}, and what separates its items cannot be told. Name that with "
            f"{option('item_separator')}, as in {option('item_separator', ' ')}. {observations['columns']}"
        )
    return found[0]
