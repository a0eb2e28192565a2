"""CSV with a header, as a table of undecoded cells, so that `NA`, `null` and `007` stay as typed."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags
from rps_spark.reading.chunks import Header, Reject, TableChunk, TextChunk
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import find_columns, select_columns
from rps_spark.reading.text.csv_quotes import with_doubled_quotes
from rps_spark.reading.text.csv_records import BLANK, STRAY_QUOTE, scan_records, with_quotes_first
from rps_spark.reading.values.vocabulary import as_text, flags, trimmed, why_not_utf8, why_nul

DELIMITERS = (",", ";", "\t", "|")
_NO_DELIMITER = "\x1f"
_HEAD_ROWS = 200
_TITLE_ROWS = 20


class HeadRow(NamedTuple):
    cells: list[str]
    lines: int
    """How many lines lie up to and including this row."""


@lru_cache(16)
def head_rows(head: str, delimiter: str) -> list[HeadRow]:
    """The first rows that are not blank."""
    head = with_doubled_quotes(head.replace("\0", "").encode(), delimiter).decode()
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[HeadRow] = []
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append(HeadRow([cell.strip() for cell in cells], reader.line_num))
            if len(rows) == _HEAD_ROWS:
                break
    except csv.Error:
        pass
    return rows


def below_title(rows: list[HeadRow]) -> list[HeadRow]:
    """The rows from the first that is as wide as most are and has names in nearly all its cells."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        # pandas leaves its index column unnamed; a title stands alone in the first cell.
        if len(row.cells) == width and (all(row.cells[1:]) or sum(map(bool, row.cells)) >= max(2, width - 2)):
            return rows[index:]
    return rows


def likely_delimiter(head: str) -> str:
    """The one that splits the most rows; on a tie, the one that splits them most evenly."""

    def score(delimiter: str) -> tuple[int, int, bool]:
        widths = [len(row.cells) for row in head_rows(head, delimiter) if len(row.cells) > 1]
        # With both, commas are more likely to stand within cells.
        return len(widths), max(Counter(widths).values(), default=0), bool(widths) and delimiter in ";\t"

    return max(DELIMITERS, key=score)


def find_header(head: bytes, reading: Reading, source: str, partitions: Iterable[str]) -> tuple[Header, int] | None:
    """The header and how many lines it takes with any title above it; None for a file with no rows."""
    text = head.decode(errors="replace")
    likely = reading.syntax.delimiter or likely_delimiter(text)
    table = below_title(head_rows(text, likely))
    if not table:
        return None
    if reading.syntax.no_header:
        width = Counter(len(row.cells) for row in table).most_common(1)[0][0]
        names = tuple(f"c{number + 1}" for number in range(width))
        find_columns(names, reading, source, partitions)
        return Header(names, likely if width > 1 else _NO_DELIMITER), 0
    if reading.plain.columns and looks_like_data(table):
        raise InputError(
            f"{source}, line {table[0].lines}: {likely.join(table[0].cells)[:60]!r} looks like a row, not a header. "
            f"Give {option('no_header', True)}, and the columns are called c1, c2 and so on."
        )
    candidates = [(likely, table[0])]
    if not reading.shape.one_hot and not (reading.plain.takes_all_columns and reading.lacks_plan):
        delimiters = [likely] if reading.syntax.delimiter else [likely, *DELIMITERS]
        candidates += [(mark, row) for mark in delimiters for row in head_rows(text, mark)[:_TITLE_ROWS]]
    errors = []
    for delimiter, row in candidates:
        try:
            used = find_columns(row.cells, reading, source, partitions).used
        except InputError as error:
            errors.append(error)
            continue
        if any("\ufffd" in name for name in used):
            break
        if not set(used) & set(row.cells) and row is not table[0]:
            continue
        if _lacks_row_names(text, row, delimiter):
            return Header(("", *row.cells), delimiter), row.lines
        # Under a header of one name, any mark in a line belongs to its one cell.
        return Header(tuple(row.cells), delimiter if len(row.cells) > 1 else _NO_DELIMITER), row.lines
    if "\ufffd" in "".join(table[0].cells):
        raise InputError(f"{source}, line {table[0].lines}: {why_not_utf8()}.")
    raise errors[0]


def looks_like_data(table: list[HeadRow]) -> bool:
    """Whether the first row's cells are numbers as no names are, or come again in their own columns."""
    names = table[0].cells
    numbers = [name for name in names if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", name)]
    are_labels = all(name.isdigit() for name in numbers) and len(set(numbers)) == len(numbers)
    others = [row.cells for row in table[1:] if row.cells != names and len(row.cells) == len(names)]
    again = sum(any(cells[index] == name for cells in others) for index, name in enumerate(names) if name)
    are_numbered = names[-len(numbers) :] == list(map(str, range(len(numbers))))
    return (len(numbers) > len(names) / 2 and not are_labels) or (again > len(names) / 2 and not are_numbered)


def _lacks_row_names(text: str, header: HeadRow, delimiter: str) -> bool:
    """R's write.table numbers the rows, in quotes, and gives that column no cell in the header."""
    rows = [row.cells for row in head_rows(text, delimiter) if row.lines > header.lines][:_TITLE_ROWS]
    is_wider = bool(rows) and all(len(cells) == len(header.cells) + 1 and cells[0].isdigit() for cells in rows)
    return is_wider and text.startswith('"') and f'\n"{rows[0][0]}"{delimiter}' in text


def parse_csv(chunk: TextChunk, reading: Reading) -> TableChunk:
    assert chunk.header
    names, delimiter = chunk.header
    data = with_quotes_first(with_doubled_quotes(chunk.data, delimiter), delimiter)
    ends, lines, widths = scan_records(data, delimiter, final=True)
    records = pa.Array.from_buffers(pa.large_binary(), len(widths), [None, pa.py_buffer(ends), pa.py_buffer(data)])

    def text_of(line: int) -> str:
        return records[int(np.searchsorted(lines, line))].as_py().decode(errors="backslashreplace").rstrip("\r\n")

    if reading.plain.columns and len(names) > 1 and len(blank := np.flatnonzero(widths == BLANK)):
        # In a plain table, a line of empty cells is a row of nulls.
        is_row = pa.compute.count_substring(records.take(blank), delimiter).to_numpy() == len(names) - 1
        widths[blank[is_row]] = len(names)
    good = widths == len(names)
    dropped = [
        Reject(int(lines[row]), _why(widths[row], chunk.header, text_of(lines[row])), text_of(lines[row]))
        for row in np.flatnonzero(~good & (widths != BLANK))
    ]
    used = find_columns(names, reading, chunk.origin.source, chunk.partitions).used
    stored = [name for name in used if name in names] or [names[0]]
    rows = records if good.all() else records.filter(good)
    table = _parse(rows, chunk.header, stored)
    kept_lines = lines[:-1][good]
    # Joined files repeat their header, and Spark's splits of a large file include it.
    if not reading.syntax.no_header and (is_header := _repeats_header(table, rows, chunk.header)).any():
        table = table.filter(~is_header)
        kept_lines = kept_lines[~is_header]
    table = select_columns(table, reading, chunk.origin.source, chunk.partitions)
    return TableChunk(chunk.origin, table, kept_lines, int(lines[-1]), text_of, dropped)


def _repeats_header(table: pa.Table, records: pa.Array, header: Header) -> Flags:
    """Tell which records are the header again. `table` has only their cells in use, which just make them suspects."""
    is_header = np.ones(len(table), np.bool_)
    for name in table.column_names:
        if is_header.any():
            cells = pa.compute.ascii_trim_whitespace(table.column(name).combine_chunks().view(pa.string()))
            is_header &= flags(pa.compute.equal(cells, name))
    suspects = np.flatnonzero(is_header)
    if len(suspects):
        positions = [str(position) for position in range(len(header.names))]
        whole = _parse(records.take(suspects), header._replace(names=tuple(positions)), positions)
        for name, cells in zip(header.names, whole.columns, strict=True):
            # A joined file may start with a byte-order mark, and a name that is not in use need not be UTF-8.
            text = trimmed(as_text(cells.combine_chunks())[0]).fill_null("")
            is_header[suspects] &= flags(pa.compute.equal(text, name)) | ("\ufffd" in name)
    return is_header


def _why(width: int, header: Header, text: str) -> str:
    if "\0" in text:
        return why_nul(text.encode())
    if width == STRAY_QUOTE:
        return "a quote is opened here and not closed where its cell ends"
    hint = f". Put quotes around a cell that holds {header.delimiter!r}" if width > len(header.names) else ""
    return f"it has {width} cells where the header has {len(header.names)}{hint}"


def _parse(records: pa.Array, header: Header, used: list[str]) -> pa.Table:
    if not len(records):
        return pa.table({name: pa.array([], pa.binary()) for name in used})
    # Positions stand in for names, which may repeat among the columns that are not used.
    wanted = [str(header.names.index(name)) for name in used]
    data = records.buffers()[2][: np.frombuffer(records.buffers()[1], np.int64)[len(records)]]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(
            column_names=[str(index) for index in range(len(header.names))], use_threads=False, block_size=len(data) + 1
        ),
        pyarrow.csv.ParseOptions(delimiter=header.delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.binary()),
            include_columns=wanted,
            # Postgres, MySQL and Hive write a null so, and no one names an item so.
            null_values=["\\N"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return table.rename_columns(used)
