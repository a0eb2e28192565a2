"""Find a CSV file's delimiter and header in its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.chunks import Header
from rps_spark.reading.text.csv_quotes import with_doubled_quotes
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import why_not_utf8

DELIMITERS = (",", ";", "\t", "|")
UNDECODABLE = "\ufffd"
"""What a header's name has in place of bytes that are not UTF-8."""

_NO_DELIMITER = "\x1f"
_HEAD_ROWS = 200
_TITLE_ROWS = 20
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?")


class HeadRow(NamedTuple):
    """One of a file's first rows, with its cells trimmed."""

    cells: list[str]
    lines: int
    """How many lines lie up to and including this row."""


@lru_cache(16)
def head_rows(head: str, delimiter: str) -> list[HeadRow]:
    """Return the first rows that are not blank."""
    head = with_doubled_quotes(head.replace("\0", "").encode(), delimiter).decode()
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[HeadRow] = []
    with suppress(csv.Error):
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append(HeadRow([cell.strip() for cell in cells], reader.line_num))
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


def likely_delimiter(head: str) -> str:
    """Return the delimiter that splits the most rows; on a tie, the one that splits them most evenly."""

    def score(delimiter: str) -> tuple[int, int, bool]:
        widths = [len(row.cells) for row in head_rows(head, delimiter) if len(row.cells) > 1]
        even_rows = max(Counter(widths).values(), default=0)
        # With both, commas are more likely to stand within cells.
        is_rare_in_cells = bool(widths) and delimiter in ";\t"
        return len(widths), even_rows, is_rare_in_cells

    return max(DELIMITERS, key=score)


def find_header(head: bytes, schema: InputSchema, source: str, partitions: Iterable[str]) -> tuple[Header, int] | None:
    """Return the header and how many lines it takes with any title above it; None for a file with no rows."""
    text = head.decode(errors="replace")
    likely = schema.syntax.delimiter or likely_delimiter(text)
    table = below_title(head_rows(text, likely))
    if not table:
        return None
    if schema.syntax.no_header:
        names = [f"c{number + 1}" for number in range(_usual_width(table))]
        find_columns(names, schema, source, partitions)
        return _header(names, likely), 0
    first = table[0]
    if schema.plain.columns and looks_like_data(table):
        raise InputError(
            f"{source}, line {first.lines}: {likely.join(first.cells)[:60]!r} looks like a row, not a header. "
            f"Give {option('no_header', True)}, and the columns are called c1, c2 and so on."
        )

    errors = []
    for delimiter, row in [(likely, first), *_other_candidates(text, likely, schema)]:
        try:
            used = find_columns(row.cells, schema, source, partitions).used
        except InputError as error:
            errors.append(error)
            continue
        if any(UNDECODABLE in name for name in used):
            break
        if row is not first and set(used).isdisjoint(row.cells):
            continue
        names = ["", *row.cells] if _lacks_row_names(text, row, delimiter) else row.cells
        return _header(names, delimiter), row.lines
    if UNDECODABLE in "".join(first.cells):
        raise InputError(f"{source}, line {first.lines}: {why_not_utf8()}.")
    raise errors[0]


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


def _other_candidates(text: str, likely: str, schema: InputSchema) -> list[tuple[str, HeadRow]]:
    """Return the other rows that could be the header, each with its delimiter. Only named columns can tell one."""
    if schema.shape.one_hot or (schema.plain.takes_all_columns and schema.lacks_plan):
        return []
    delimiters = [likely] if schema.syntax.delimiter else [likely, *DELIMITERS]
    return [(delimiter, row) for delimiter in delimiters for row in head_rows(text, delimiter)[:_TITLE_ROWS]]


def _lacks_row_names(text: str, header: HeadRow, delimiter: str) -> bool:
    """Whether the rows are numbered in quotes, with no cell for that in the header, as R's write.table has it."""
    rows = [row.cells for row in head_rows(text, delimiter) if row.lines > header.lines][:_TITLE_ROWS]
    is_wider = bool(rows) and all(len(cells) == len(header.cells) + 1 and cells[0].isdigit() for cells in rows)
    return is_wider and text.startswith('"') and f'\n"{rows[0][0]}"{delimiter}' in text
