"""The decimal mark belongs to a file. Its numbers are rewritten with the mark that their column has in the schema."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.chunks import Header
from rps_spark.schema.columns import Columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.cells import MISSING_WORDS, filled_with_digits
from rps_spark.values.column_types import LOOKS_LIKE_NUMBER, distinct_words, only
from rps_spark.values.items import column_of
from rps_spark.values.numbers import parse_with_both_marks, split_prices
from rps_spark.values.vocabulary import as_text, matching, trimmed

# The numbers that can be read with one mark only. Each is written here with that mark as M, and the other as G.
_TELLING = (
    r"^[^\w.,]{0,3}(\d+M(\d\d?|\d{4,})|0M\d+|\d{4,}M\d+|\d{1,3}([G ']\d{3})+M\d+|\d{1,3}(G\d{3}){2})[^\w.,]{0,3}$"
)
_SHOWS = {
    ".": re.compile(_TELLING.replace("M", "[.]").replace("G", ",")),
    ",": re.compile(_TELLING.replace("M", ",").replace("[G", "[.").replace("G", "[.]")),
}
_POINT_OR_GROUP = r"^[^\w.,]{0,3}[1-9]\d{0,2}\.\d{3}[^\w.,]{0,3}$"


def number_columns(columns: Columns, schema: InputSchema) -> list[str]:
    """Return the columns whose cells are read as single numbers, if they hold such."""
    amounts = columns.utilities if columns.item and not schema.syntax.item_separator else ()
    computed = [name for wanted, name in columns.side if wanted in schema.computed_columns]
    plain = [name for name in columns.plain if not schema.plain.is_category(name)]
    return list(dict.fromkeys(filter(None, (*amounts, columns.time, *columns.order, *computed, *plain))))


def decimal_marks(header: Header, rows: list[list[str]], in_use: list[str], schema: InputSchema) -> dict[str, str]:
    """Return the mark of each column of numbers `in_use`: the one that its first `rows` show, or else their file's."""
    rows = [cells for cells in rows if len(cells) == len(header.names)]
    expects_commas = "," in {schema.found.usual_decimal, *(own.decimal for _, own in schema.found.types)}
    may_differ = expects_commas or header.delimiter == ";" or any(re.search(r"\d,\d", "\0".join(row)) for row in rows)
    if schema.syntax.decimal or not (in_use and rows and may_differ):
        return {}
    shown = {}
    for name, cells in zip(header.names, zip(*rows, strict=True), strict=True):
        filled = {cell for cell in cells if cell and cell.lower() not in MISSING_WORDS}
        if sum(bool(LOOKS_LIKE_NUMBER.fullmatch(cell)) for cell in filled) >= len(filled) / 2:
            shown[name] = {mark for mark, pattern in _SHOWS.items() if any(map(pattern.match, filled))}
    used = [name for name in in_use if name in shown]
    of_file = set().union(*(shown[name] for name in used)) or set().union(*shown.values())
    if not of_file and header.delimiter == "," and expects_commas:
        of_file = {"."}
    return {name: mark for name in used if (mark := only(shown[name] or of_file))}


def with_schema_marks(table: pa.Table, header: Header, in_use: list[str], schema: InputSchema) -> pa.Table:
    """Rewrite the numbers of the columns `in_use` whose file has another decimal mark than the schema."""
    if schema.syntax.decimal or not (header.decimals or header.delimiter == ";"):
        return table
    marks = dict(header.decimals)
    for name in filter(set(table.column_names).__contains__, in_use):
        wanted = schema.conventions(name).decimal or "."
        mark = marks.get(name)
        if mark is None and header.delimiter == ";" and wanted == ".":
            mark = _mark_among_semicolons(column_of(table, name), name)
        if mark and mark != wanted:
            cells = _rewritten(column_of(table, name), mark, wanted)
            table = table.set_column(table.column_names.index(name), name, cells)
    return table


def _mark_among_semicolons(cells: pa.Array, name: str) -> str | None:
    """Return the mark that some cells show. Refuse 1.200 if they show none, as semicolons go with either mark."""
    if not pc.match_substring(cells, ".").true_count:
        return None
    words = distinct_words(cells)
    in_doubt = words.filter(matching(words, _POINT_OR_GROUP))
    shown = {mark for mark, pattern in _SHOWS.items() if len(in_doubt) and matching(words, pattern.pattern).any()}
    if len(in_doubt) and not shown and 2 * matching(words, r"^\W*[\d.]+\W*$").sum() > len(words):
        raise InputError(
            f"{in_doubt[0].as_py()!r} in column {name!r} may have a decimal point or a group of thousands, and no "
            f"other number shows which. Give {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return only(shown)


def _rewritten(cells: pa.Array, mark: str, wanted: str) -> pa.Array:
    """Write the cells that are numbers under one `mark` with the `wanted` one, which then groups no digits."""
    if filled_with_digits(cells, mark) is not None:
        return pc.replace_substring(cells, mark, wanted)
    encoded = cells.dictionary_encode()
    words = trimmed(as_text(encoded.dictionary)[0])
    with_point, with_comma = parse_with_both_marks(split_prices(words)[0])
    swapped = pc.replace_substring(pc.replace_substring(words, wanted, ""), mark, wanted).cast(cells.type)
    is_number = np.isfinite(with_comma if mark == "," else with_point)
    return pc.if_else(is_number, swapped, encoded.dictionary).take(encoded.indices)
