"""Settle what no single cell can: the order of day and month, the decimal mark, the currency, the separator in lists.

Chunks yield clues, which add up in any order, so both engines come to the same answer.
"""

from collections.abc import Iterable, Iterator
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
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import ColumnNames, Columns, find_columns, shape_advice
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.long_tables import ItemType, item_type_in
from rps_spark.reading.tables.nested import is_list
from rps_spark.reading.tables.one_hot import looks_like_ids
from rps_spark.reading.values.items import column_of
from rps_spark.reading.values.numbers import readings, split_prices
from rps_spark.reading.values.times import day_and_month
from rps_spark.reading.values.vocabulary import as_text, is_text, trimmed
from rps_spark.reading.values.written_lists import (
    BRACKETS,
    BRACKETS_AS_TEXT,
    LOOKS_LIKE_LIST,
    NULL_CELLS,
    has_unquoted_words,
)

Clues = dict[str, str]
"""What was seen, each with an example or a message."""

_SEPARATORS = (",", ";", "|", "\t")
_LISTS_LOOKED_AT = 5000


def needs_survey(reading: Reading, schema: pa.Schema | None = None) -> bool:
    """Tell whether any column in use may be spelled in more than one way. Without a schema, any may hold text."""
    if reading.format in TEXT_FORMATS:
        return False
    if schema is None:
        return True
    used = find_columns(schema.names, reading, "the input")
    unplanned = used.plain if reading.lacks_plan else ()
    names = filter(None, (used.items, used.sequence, used.time, used.order, *unplanned))
    kinds = [schema.field(name).type for name in names]
    kinds += [_innermost(schema.field(name).type) for name in used.utilities]
    return any(map(is_text, kinds)) or any(schema.field(name).type != pa.bool_() for name in used.one_hot)


def _innermost(kind: pa.DataType) -> pa.DataType:
    return _innermost(kind.value_type) if is_list(kind) else kind


def clues_in(chunk: Chunk, reading: Reading) -> Clues:
    """Return what a chunk shows of its spelling. Lines that fail the condition show it as well as any."""
    lines = as_table(chunk, reading)
    table = lines.table
    source = chunk.origin.source
    columns = find_columns(table.column_names, reading, source)
    clues: Clues = {"rows": ""} if len(table) else {}
    if columns.item and len(table):
        kind = item_type_in(table, columns, reading)
        clues |= {"item type": pa.schema({source: kind}).serialize().hex().decode()} if kind else {"no items": ""}
    if not reading.timing.time_format:
        for name, text in _distinct_text(table, [columns.time, columns.order]):
            clues |= _date_clues(text, f"column {name!r} of {source}")
    clues |= _amount_clues(lines, columns, reading)
    if reading.lacks_plan and not reading.syntax.decimal:
        for name in columns.plain:
            clues |= _decimal_clues(column_of(table, name))
    for name, text in _distinct_text(table, [columns.items, columns.sequence]):
        if len(text) and not reading.syntax.item_separator:
            header = chunk.header if isinstance(chunk, TextChunk) else None
            clues["list"] = f"{source}: column {name!r} holds text such as {text[0].as_py()[:40]!r}"
            clues["columns"] = shape_advice(header.names if header else ColumnNames(table.column_names, source).shown)
        if reading.syntax.item_separator in (None, ",", ", ", " "):
            clues |= _list_clues(text)
    for name in () if columns.id else columns.one_hot:
        if looks_like_ids(column_of(table, name), name):
            clues["ids"] = f"{source}: column {name!r} looks like ids. If so, name it with {option('id_col', name)}"
    return clues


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


def _date_clues(text: pa.Array, place: str) -> Clues:
    first, second = day_and_month(text)
    seen = {
        "day-first": (first > 12) & (second <= 12),
        "month-first": (second > 12) & (first <= 12),
        "either first": (first != second) & (np.maximum(first, second) <= 12),
    }
    return {clue: f"{text[int(rows.argmax())].as_py()!r} in {place}" for clue, rows in seen.items() if rows.any()}


def _amount_clues(lines: TableChunk, columns: Columns, reading: Reading) -> Clues:
    """Return the decimal marks of the utilities, and the currencies of those that count."""
    # Elsewhere a cell of text is a list, whose commas may well part its amounts.
    names = [name for name in columns.utilities if columns.item or is_list(lines.table.column(name).type)]
    clues = Clues()
    has_prices = False
    for _, text in _distinct_text(lines.table, names, in_lists=True):
        amounts, currencies = split_prices(text)
        has_prices |= currencies.null_count < len(currencies)
        with_point, with_comma = map(np.isfinite, readings(amounts))
        only = {"decimal point": with_point & ~with_comma, "decimal comma": with_comma & ~with_point}
        clues |= {mark: "" for mark, rows in only.items() if rows.any() and not reading.syntax.decimal}
    if reading.syntax.currency or not has_prices:
        return clues
    clues["prices"] = ""
    passing, _ = passing_lines(lines, reading)
    for name, text in _distinct_text(passing.table, names, in_lists=True):
        _, currencies = split_prices(text)
        for sign in currencies.drop_null().unique().to_pylist():
            example = text[pc.index(currencies, sign).as_py()].as_py()
            clues[f"currency {sign}"] = f"{example!r} in column {name!r} of {lines.origin.source}"
    return clues


def _decimal_clues(column: pa.Array) -> Clues:
    """Return the decimal mark of a plain table's column, if it holds numbers with commas."""
    if not is_text(column.type) or not pc.match_substring(column := column[:_LISTS_LOOKED_AT], ",").true_count:
        return {}
    with_point, with_comma = map(np.isfinite, readings(trimmed(as_text(column.unique())[0]).drop_null()))
    if (with_point | with_comma).mean() < 0.9:
        return {}
    return {"decimal comma" if (with_comma & ~with_point).any() else "decimal point": ""}


def _list_clues(text: pa.Array) -> Clues:
    text = text.filter(pc.invert(pc.is_in(text, pa.array(NULL_CELLS))))
    is_list = pc.match_substring_regex(text, LOOKS_LIKE_LIST)
    # R writes a vector of one with no brackets, so one of its longer vectors is enough.
    if is_list.true_count > len(text) / 2 or pc.match_substring_regex(text, r'^c\(["\d].*,.*\)$').true_count:
        has_words = any(map(has_unquoted_words, text[:_LISTS_LOOKED_AT].to_pylist()))
        return {BRACKETS: ""} | ({BRACKETS_AS_TEXT: ""} if has_words else {})
    return {f"split {mark}": "" for mark in _SEPARATORS if pc.match_substring(text, mark).true_count}


def is_enough(clues: Clues) -> bool:
    """Tell whether the rest of the input can be spared. What contradicts the clues later becomes bad rows."""
    dates_open = "either first" in clues and not clues.keys() & set(DAY_ORDERS)
    lists_open = "list" in clues and not any(clue == BRACKETS or clue.startswith("split ") for clue in clues)
    currency_open = "prices" in clues and not any(clue.startswith("currency ") for clue in clues)
    return has_rows(clues) and not (dates_open or lists_open or currency_open)


def has_rows(clues: Clues) -> bool:
    return "rows" in clues and ("item type" in clues or "no items" not in clues)


def item_type(clues: Clues) -> ItemType | None:
    """Return the type of a long table's items, if the clues show it."""
    if "item type" not in clues:
        return None
    (field,) = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(clues["item type"])))
    return ItemType.shown_by(field.type, field.name)


class Spelling(NamedTuple):
    """What a survey has found out about how the input is written. None is what it has not had to, or could not."""

    time_format: str | None
    decimal: str | None
    currency: str | None
    item_separator: str | None

    @staticmethod
    def shown_by(clues: Clues) -> "Spelling":
        """Weigh the clues, and refuse those that contradict each other or leave a doubt."""
        if "ids" in clues:
            raise InputError(f"{clues['ids']}. If it is a quantity, write it as yes or no.")
        return Spelling(_day_order(clues), _decimal_mark(clues), _currency(clues), _item_separator(clues))


def settle(reading: Reading, clues: Clues) -> Reading:
    """Fill in what the options leave open with what the clues show, and log that."""
    found = Spelling.shown_by(clues)
    if found.time_format:
        log.info("reading dates as %s, as %s shows", option("time_format", found.time_format), clues[found.time_format])
    if found.decimal == ",":
        log.info("reading numbers with %s", option("decimal", found.decimal))
    if found.currency:
        log.info("reading prices with %s", option("currency", found.currency))
    if found.item_separator:
        log.info("splitting lists at %s", option("item_separator", found.item_separator))
    return reading.changed(**{name: value for name, value in found._asdict().items() if value})


def _day_order(clues: Clues) -> str | None:
    orders = [order for order in DAY_ORDERS if order in clues]
    choices = " or ".join(option("time_format", order) for order in DAY_ORDERS)
    if len(orders) == 2:
        raise InputError(
            f"dates are written both ways: {clues['day-first']} is day-first, and {clues['month-first']} month-first. "
            f"Correct them, or choose with {choices}."
        )
    if not orders and "either first" in clues:
        raise InputError(
            f"{clues['either first']} is ambiguous, and no other date shows whether the day or the month comes first. "
            f"Give {choices}."
        )
    return orders[0] if orders else None


def _decimal_mark(clues: Clues) -> str | None:
    if ("decimal point" in clues) == ("decimal comma" in clues):
        return None
    return "." if "decimal point" in clues else ","


def _currency(clues: Clues) -> str | None:
    examples = {clue.removeprefix("currency "): seen for clue, seen in clues.items() if clue.startswith("currency ")}
    if len(examples) > 1:
        one, other, *_ = examples.values()
        raise InputError(f"currencies are mixed, and cannot be added up: {one} and {other}. Convert them to one.")
    return next(iter(examples), None)


def _item_separator(clues: Clues) -> str | None:
    for brackets in (BRACKETS_AS_TEXT, BRACKETS):
        if brackets in clues:
            return brackets
    if "list" not in clues:
        return None
    found = [mark for mark in _SEPARATORS if f"split {mark}" in clues]
    if len(found) != 1:
        raise InputError(
            f"{clues['list']}, and what separates its items cannot be told. Name that with "
            f"{option('item_separator')}, as in {option('item_separator', ' ')}. {clues['columns']}"
        )
    return found[0]
