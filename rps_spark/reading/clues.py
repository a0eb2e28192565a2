"""Settle what no single cell can: the order of day and month, the decimal mark, the currency, the separator in lists.

Chunks yield clues, which add up in any order, so both engines come to the same answer.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.options.timing import DAY_ORDERS
from rps_spark.reading.chunks import Chunk, TextChunk
from rps_spark.reading.decode import as_table
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import find_columns, shape_advice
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
    """Whether any column may need it. Without a schema, any may hold text."""
    if reading.format in TEXT_FORMATS:
        return False
    if schema is None:
        return True
    used = find_columns(schema.names, reading, "the input")
    names = filter(None, (used.items, used.sequence, used.time, used.order, *used.plain * reading.lacks_plan))
    kinds = [schema.field(name).type for name in names] + [
        _innermost(schema.field(name).type) for name in used.utilities
    ]
    return any(map(is_text, kinds)) or any(schema.field(name).type != pa.bool_() for name in used.one_hot)


def _innermost(kind: pa.DataType) -> pa.DataType:
    return _innermost(kind.value_type) if is_list(kind) else kind


def clues_in(chunk: Chunk, reading: Reading) -> Clues:
    table = as_table(chunk, reading).table
    source = chunk.origin.source
    columns = find_columns(table.column_names, reading, source)
    clues: Clues = {"rows": ""} if len(table) else {}
    if columns.item and len(table):
        kind = item_type_in(table, columns, reading)
        clues |= {"item type": pa.schema({source: kind}).serialize().hex().decode()} if kind else {"no items": ""}
    names = chunk.header.names if isinstance(chunk, TextChunk) and chunk.header else table.column_names

    def distinct_text(names: Iterable[str | None], in_lists: bool = False) -> Iterable[tuple[str, pa.Array]]:
        for name in filter(None, names):
            column = column_of(table, name)
            if is_text((column := column.flatten() if in_lists and is_list(column.type) else column).type):
                yield name, trimmed(as_text(column.unique())[0]).drop_null()

    for name, text in distinct_text([] if reading.timing.time_format else [columns.time, columns.order]):
        first, second = day_and_month(text)
        seen = {
            "day-first": (first > 12) & (second <= 12),
            "month-first": (second > 12) & (first <= 12),
            "either first": (first != second) & (np.maximum(first, second) <= 12),
        }
        for clue, rows in seen.items():
            if rows.any():
                clues[clue] = f"{text[int(rows.argmax())].as_py()!r} in column {name!r} of {source}"
    for name, text in distinct_text(columns.utilities, in_lists=True):
        # Elsewhere a cell of text is a list, whose commas may well part its amounts.
        if columns.item or is_list(table.column(name).type):
            clues |= _amount_clues(text, f"column {name!r} of {source}", reading)
    for name in columns.plain if reading.lacks_plan and not reading.syntax.decimal else ():
        clues |= _decimal_clues(column_of(table, name))
    for name, text in distinct_text([columns.items, columns.sequence]):
        if len(text) and not reading.syntax.item_separator:
            clues["list"] = f"{source}: column {name!r} holds text such as {text[0].as_py()[:40]!r}"
            clues["columns"] = shape_advice(names)
        if reading.syntax.item_separator in (None, ",", ", ", " "):
            clues |= _list_clues(text)
    for name in columns.one_hot if not columns.id else ():
        if looks_like_ids(column_of(table, name), name):
            clues["ids"] = f"{source}: column {name!r} looks like ids. If so, name it with {option('id_col', name)}"
    return clues


def _amount_clues(text: pa.Array, place: str, reading: Reading) -> Clues:
    amounts, currencies = split_prices(text)
    named = [] if reading.syntax.currency else currencies.drop_null().unique().to_pylist()
    clues = {f"currency {sign}": f"{text[pc.index(currencies, sign).as_py()].as_py()!r} in {place}" for sign in named}
    with_point, with_comma = map(np.isfinite, readings(amounts))
    only = {"decimal point": with_point & ~with_comma, "decimal comma": with_comma & ~with_point}
    return clues | {mark: "" for mark, rows in only.items() if rows.any() and not reading.syntax.decimal}


def _decimal_clues(column: pa.Array) -> Clues:
    """Of a plain table's column, if it holds numbers with commas."""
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
    """Whether the rest of the input can be spared. What contradicts the clues later becomes bad rows."""
    dates_open = "either first" in clues and not clues.keys() & set(DAY_ORDERS)
    lists_open = "list" in clues and not any(clue == BRACKETS or clue.startswith("split ") for clue in clues)
    return has_rows(clues) and not dates_open and not lists_open


def has_rows(clues: Clues) -> bool:
    return "rows" in clues and ("item type" in clues or "no items" not in clues)


def item_type(clues: Clues) -> ItemType | None:
    """Of a long table."""
    if "item type" not in clues:
        return None
    (field,) = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(clues["item type"])))
    return ItemType.shown_by(field.type, field.name)


def settle(reading: Reading, clues: Clues) -> Reading:
    orders = [order for order in DAY_ORDERS if order in clues]
    if len(orders) == 2:
        raise InputError(
            f"dates are written both ways: {clues['day-first']} is day-first, and {clues['month-first']} month-first. "
            f"Correct them, or choose with {option('time_format', 'day-first')} or "
            f"{option('time_format', 'month-first')}."
        )
    if orders:
        log.info("reading dates as %s, as %s shows", option("time_format", orders[0]), clues[orders[0]])
        reading = reading.changed(time_format=orders[0])
    elif "either first" in clues:
        raise InputError(
            f"{clues['either first']} is ambiguous, and no other date shows whether the day or the month comes first. "
            f"Give {option('time_format', 'day-first')} or {option('time_format', 'month-first')}."
        )
    if ("decimal point" in clues) != ("decimal comma" in clues):
        reading = reading.changed(decimal="." if "decimal point" in clues else ",")
        if reading.syntax.decimal == ",":
            log.info("reading numbers with %s", option("decimal", ","))
    currencies = {clue.removeprefix("currency "): seen for clue, seen in clues.items() if clue.startswith("currency ")}
    if len(currencies) > 1:
        raise InputError(
            "currencies are mixed, and cannot be added up: {} and {}. Convert them to one.".format(*currencies.values())
        )
    if currencies:
        reading = reading.changed(currency=next(iter(currencies)))
        log.info("reading prices with %s", option("currency", reading.syntax.currency))
    if "ids" in clues:
        raise InputError(f"{clues['ids']}. If it is a quantity, write it as yes or no.")
    if "list" in clues or BRACKETS in clues:
        found = [mark for mark in (BRACKETS_AS_TEXT, BRACKETS) if mark in clues][:1]
        found = found or [mark for mark in _SEPARATORS if f"split {mark}" in clues]
        if len(found) != 1:
            raise InputError(
                f"{clues['list']}, and what separates its items cannot be told. Name that with "
                f"{option('item_separator')}, as in {option('item_separator', ' ')}. {clues['columns']}"
            )
        log.info("splitting lists at %s", option("item_separator", found[0]))
        reading = reading.changed(item_separator=found[0])
    return reading
