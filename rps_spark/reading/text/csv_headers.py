"""Find a CSV file's delimiter and header in its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import BACKSLASH, NO_MARK, Syntax
from rps_spark.reading.chunks import Header
from rps_spark.reading.text.csv_decimals import decimal_marks, number_columns
from rps_spark.reading.text.csv_quotes import as_standard_csv
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import why_not_utf8

DELIMITERS = (",", ";", "\t", "|", "\x01")
UNDECODABLE = "\ufffd"
"""What a header's name has in place of bytes that are not UTF-8."""

_NO_DELIMITER = "\x1f"
_HEAD_ROWS = 200
_TITLE_ROWS = 20
_SPARE_CELLS = 3
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?")


class HeadRow(NamedTuple):
    """One of a file's first rows, with its cells trimmed."""

    cells: list[str]
    lines: int
    """How many lines lie up to and including this row."""


@lru_cache(16)
def head_rows(head: str, delimiter: str, syntax: Syntax) -> list[HeadRow]:
    """Return the first rows that are not blank."""
    head = as_standard_csv(head.replace("\0", "").encode(), delimiter, syntax).decode()
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[HeadRow] = []
    with suppress(csv.Error):
        for written in reader:
            if any(cells := list(map(str.strip, written))):
                rows.append(HeadRow(cells, reader.line_num))
            if len(rows) == _HEAD_ROWS:
                break
    return rows


def below_title(rows: list[HeadRow]) -> list[HeadRow]:
    """Return the rows from the first that is as wide as most are and has names in nearly all its cells."""
    if not rows:
        return rows
    width = _usual_width(rows)
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        # pandas leaves its index column unnamed; a title stands alone in the first cell.
        is_filled = all(row.cells[1:]) or sum(map(bool, row.cells)) >= max(2, width - 2)
        if len(row.cells) == width and is_filled:
            return rows[index:]
    return rows


def likely_delimiter(head: str, syntax: Syntax) -> str:
    """Return the given delimiter, or the one that splits the most rows; on a tie, that which does so most evenly."""

    def score(delimiter: str) -> tuple[int, int, bool]:
        widths = [len(row.cells) for row in head_rows(head, delimiter, syntax) if len(row.cells) > 1]
        even_rows = max(Counter(widths).values(), default=0)
        # With both, commas are more likely to stand within cells.
        is_rare_in_cells = bool(widths) and delimiter in ";\t\x01"
        return len(widths), even_rows, is_rare_in_cells

    return syntax.delimiter or max((each for each in DELIMITERS if each in head), key=score, default=",")


def find_header(head: bytes, schema: InputSchema, source: str, partitions: Iterable[str]) -> tuple[Header, int] | None:
    """Return the header and how many lines it takes with any title above it; None for a file with no rows."""
    text = head.decode(errors="replace")
    found = _names_and_lines(text, schema, source, partitions)
    if found is None:
        return None
    header, lines = found
    rows = [row.cells for row in head_rows(text, header.delimiter, schema.syntax) if row.lines > lines]
    in_use = number_columns(find_columns(header.names, schema, source, partitions), schema)
    return header._replace(decimals=tuple(decimal_marks(header, rows, in_use, schema).items())), lines


def _names_and_lines(
    text: str, schema: InputSchema, source: str, partitions: Iterable[str]
) -> tuple[Header, int] | None:
    likely = likely_delimiter(text, schema.syntax)
    table = below_title(_evened(head_rows(text, likely, schema.syntax)))
    if not table:
        return None
    if schema.syntax.no_header:
        check_escapes(text, likely, schema.syntax, source)
        return _header([f"c{number + 1}" for number in range(_usual_width(table))], likely), 0
    first = table[0]
    if schema.plain.columns and looks_like_data(table):
        raise InputError(
            f"{source}, line {first.lines}: {likely.join(first.cells)[:60]!r} looks like a row, not a header. "
            f"Give {option('no_header', True)}, and the columns are called c1, c2 and so on."
        )

    errors = []
    for delimiter, row in chain([(likely, first)], _other_candidates(text, likely, schema)):
        try:
            used = find_columns(row.cells, schema, source, partitions).used
        except InputError as error:
            errors.append(error)
            continue
        if any(UNDECODABLE in name for name in used):
            break
        if row is not first and set(used).isdisjoint(row.cells):
            continue
        names = ["", *row.cells] if _lacks_row_names(text, row, delimiter, schema.syntax) else row.cells
        return _header(names, delimiter), row.lines
    if UNDECODABLE in "".join(first.cells):
        raise InputError(f"{source}, line {first.lines}: {why_not_utf8()}.")
    raise errors[0]


def _evened(rows: list[HeadRow]) -> list[HeadRow]:
    """Give a header as many cells as the rows below, where only they or only it end in a spare delimiter."""
    for index, (cells, lines) in enumerate(rows[: min(_TITLE_ROWS, len(rows) - 1)]):
        below = [row.cells for row in rows[index + 1 :]]
        width = len(below[0])
        if len(cells) > 1 and 0 < abs(len(cells) - width) <= _SPARE_CELLS and all(cells[:width]):
            is_even = sum(len(other) == width for other in below) > 0.9 * len(below)
            if is_even and not any(cells[width:]) and not any(any(other[len(cells) : width]) for other in below):
                return [*rows[:index], HeadRow([*cells, *[""] * width][:width], lines), *rows[index + 1 :]]
    return rows


def check_escapes(head: str, delimiter: str, syntax: Syntax, source: str) -> None:
    """Refuse a backslash before a delimiter, where no header says how many cells a line has."""
    if syntax.escape is None and (found := re.search(rf"(?m)^.*?\\{re.escape(delimiter)}.{{0,20}}", head)):
        raise InputError(
            f"{source}: in {found[0][-40:]!r}, a backslash may escape the delimiter or end its cell. Give "
            f"{option('escape', BACKSLASH)} or {option('escape', NO_MARK)}."
        )


def looks_like_data(table: list[HeadRow]) -> bool:
    """Whether the first row's cells are numbers as no names are, or come again in their own columns."""
    names = table[0].cells
    numbers = [name for name in names if _NUMBER.fullmatch(name)]
    may_name_columns = all(name.isdigit() for name in numbers) and len(set(numbers)) == len(numbers)
    if len(numbers) > len(names) / 2 and not may_name_columns:
        return True
    others = [row.cells for row in table[1:] if row.cells != names and len(row.cells) == len(names)]
    recurring = sum(any(cells[index] == name for cells in others) for index, name in enumerate(names) if name)
    are_numbered = names[-len(numbers) :] == list(map(str, range(len(numbers))))
    return recurring > len(names) / 2 and not are_numbered


def _usual_width(rows: list[HeadRow]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _header(names: list[str], delimiter: str) -> Header:
    # Under a header of one name, any mark in a line belongs to its one cell.
    return Header(tuple(names), delimiter if len(names) > 1 else _NO_DELIMITER)


def _other_candidates(text: str, likely: str, schema: InputSchema) -> Iterator[tuple[str, HeadRow]]:
    """Give the other rows that could be the header, each with its delimiter. Only named columns can tell one."""
    if schema.shape.one_hot or (schema.plain.takes_all_columns and schema.lacks_plan):
        return
    for delimiter in [likely] if schema.syntax.delimiter else [likely, *DELIMITERS]:
        yield from ((delimiter, row) for row in head_rows(text, delimiter, schema.syntax)[:_TITLE_ROWS])


def _lacks_row_names(text: str, header: HeadRow, delimiter: str, syntax: Syntax) -> bool:
    """Whether the rows are numbered in quotes, with no cell for that in the header, as R's write.table has it."""
    rows = [row.cells for row in head_rows(text, delimiter, syntax) if row.lines > header.lines][:_TITLE_ROWS]
    is_wider = bool(rows) and all(len(cells) == len(header.cells) + 1 and cells[0].isdigit() for cells in rows)
    return is_wider and text.startswith('"') and f'\n"{rows[0][0]}"{delimiter}' in text
