"""Notice the rows that people put into a sheet for its readers: totals, units and dashes.

They are named in a warning and still count, since a category may well be called Total.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.option_names import option
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.deferred_rows import DeferredRows
from rps_spark.patterns.rows import Rows
from rps_spark.phrases import placed
from rps_spark.reading.chunks import ParsedRows
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plan import IS_NULL
from rps_spark.values.items import column_of
from rps_spark.values.numbers import is_number
from rps_spark.values.vocabulary import flags, matching

_DASHES = "(?:[-=_\N{EN DASH}\N{EM DASH}] ?){2,}"
_TOTAL = r"(?i:(?:\w+ ){0,2}(?:sub-?)?totals?(?: \w+)?|sum|summe|zwischensumme|gesamt\w*|totale|totaal|合計|合计):?"
_ITEM_OF_DASHES = re.compile(rf"[^=]*={_DASHES}")
_SUSPECT_ITEM = f"=(?:{_DASHES}|{_TOTAL})$"
_CELL_OF_TOTAL = re.compile(rf"""(?:^|[,;|\t]|: )\s*["']?({_TOTAL})["']?\s*(?=$|[,;|\t}}])""")
_NO_UNIT = re.compile(r"(?i).*=(unknown|missing|not .*|other|[-+]?[\d.,]+)")
# A total may be followed by a row of dashes, or a note.
_LAST_ROWS = 2
# A word that so many rows before it also have is a category.
_EARLIER_ROWS = 20
_FEWEST_SUMMANDS = 4
_MOST_SUSPECTS = 20


def sheet_doubts(parsed: ParsedRows, counted: Ints, schema: InputSchema) -> list[str]:
    """Warn of the first row of each such kind among the `counted` rows of a plain table."""
    if len(parsed.rows) < 3 or not parsed.cells:
        return []
    found = {"totals": _named_totals(parsed)}
    # Rows are deferred only if no cell has dashes, a total's name or a word among numbers.
    if isinstance(parsed.rows, Rows):
        suspects = _rows_with_suspect_items(parsed.rows)
        found["totals"] += _subtotals(parsed, suspects, schema)
        found["dashes"] = [row for rows in suspects for row in rows[:1] if _is_dashes(parsed, row)]
        found["units"] = [row for row in (0, 1) if _is_units(parsed, row, schema)]
    found["totals"] += _unnamed_totals(parsed, schema)
    doubts = []
    for kind, rows in found.items():
        for row in [row for row in rows if row in counted][:1]:
            cause = (
                f"{_quotable(parsed, row, schema)[:80]!r} looks like a row of {kind}, and counts as data. If it is "
                f"not data, delete it or leave it out with {option('where')}."
            )
            doubts.append(placed(cause, parsed.origin.source))
    return doubts


def has_suspect_item(items: pa.Array) -> bool:
    """Tell whether any of some items may belong to a row of dashes or of totals."""
    return bool(matching(items, _SUSPECT_ITEM).any())


def _text(parsed: ParsedRows, row: int) -> str:
    return parsed.text_of(int(parsed.lines[row]))


def _quotable(parsed: ParsedRows, row: int, schema: InputSchema) -> str:
    """Return a row for a warning, which reaches the summary and so must hold no cell that was not asked for."""
    is_all_asked_for = schema.plain.takes_all_columns and not schema.plain.except_columns
    return _text(parsed, row) if is_all_asked_for else ", ".join(_items(parsed, row))


def _items(parsed: ParsedRows, row: int) -> list[str]:
    """Return the items of a row's cells that are not empty."""
    items = parsed.rows.take(np.array([row])).itemised().to_arrow()[0].as_py()
    return [item for item in items if not item.endswith(IS_NULL)]


def _rows_with_suspect_items(rows: Rows) -> list[list[int]]:
    """Return, for each item of dashes or of a total, the first few rows that have it."""
    found = []
    for code in np.flatnonzero(matching(rows.vocabulary, _SUSPECT_ITEM))[:_MOST_SUSPECTS]:
        positions = np.flatnonzero(rows.codes == code)[:_MOST_SUSPECTS]
        found.append((np.searchsorted(rows.offsets, positions, "right") - 1).tolist())
    return found


def _is_dashes(parsed: ParsedRows, row: int) -> bool:
    items = _items(parsed, row)
    # One such cell may be a missing value.
    is_whole_row = len(items) > 1 or not re.search(r"[^\W_]", _text(parsed, row))
    return is_whole_row and all(map(_ITEM_OF_DASHES.fullmatch, items))


def _numeric_columns(parsed: ParsedRows, schema: InputSchema) -> dict[str, pa.Array]:
    cells = parsed.cells
    if isinstance(parsed.rows, DeferredRows):
        values = parsed.rows.reader.values(parsed.rows.cells)
        cells = {name: column_of(values, name) for name in cells}
    names = (column.name for column in schema.plan if column.cuts is not None)
    return {name: cells[name] for name in names if is_number(cells[name].type)}


def _is_units(parsed: ParsedRows, row: int, schema: InputSchema) -> bool:
    """Tell whether a row has no number, and among numbers a word that no other row has there."""
    numeric = _numeric_columns(parsed, schema)
    if not numeric or any(values[row].is_valid for values in numeric.values()):
        return False
    prefixes = tuple(f"{name}=" for name in numeric)
    words = [item for item in _items(parsed, row) if item.startswith(prefixes)]
    if not words or any(_ITEM_OF_DASHES.fullmatch(word) or _NO_UNIT.fullmatch(word) for word in words):
        return False
    rows = parsed.rows.itemised()
    is_word = flags(pc.is_in(rows.vocabulary, pa.array(words)))
    return int(is_word[rows.codes].sum()) == len(words)


def _named_totals(parsed: ParsedRows) -> list[int]:
    """Find last rows that call themselves a total, in any column, also in one that makes no items."""
    count = len(parsed.rows)
    found = []
    for row in range(count - _LAST_ROWS, count):
        names = set(_CELL_OF_TOTAL.findall(_text(parsed, row)))
        earlier = (_text(parsed, each) for each in range(max(row - _EARLIER_ROWS, 0), row))
        if names and all(names.isdisjoint(_CELL_OF_TOTAL.findall(text)) for text in earlier):
            found.append(row)
    return found


def _subtotals(parsed: ParsedRows, suspects: list[list[int]], schema: InputSchema) -> list[int]:
    """Find rows anywhere that call themselves a total, if all that do so in the same words have empty cells."""
    return [
        rows[0]
        for rows in suspects
        if rows and _CELL_OF_TOTAL.search(_text(parsed, rows[0]))
        if all(len(_items(parsed, row)) < len(schema.plan) for row in rows)
    ]


def _unnamed_totals(parsed: ParsedRows, schema: InputSchema) -> list[int]:
    """Find a last row that has empty cells, and a number that is the sum of those above it."""
    last = len(parsed.rows) - 1
    filled = len(_items(parsed, last)) if schema.plain.keep_missing else parsed.rows.norms[last]
    if last < _FEWEST_SUMMANDS or filled == len(schema.plan):
        return []
    for values in _numeric_columns(parsed, schema).values():
        numbers = values.cast(pa.float64(), safe=False).fill_null(0).to_numpy()
        if (
            np.count_nonzero(numbers[:-1]) >= _FEWEST_SUMMANDS
            and numbers[-1]
            and np.isclose(numbers[:-1].sum(), numbers[-1])
        ):
            return [last]
    return []
