"""CSV with a header, as a table of undecoded cells, so that `NA`, `null` and `007` stay as typed."""

import codecs
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import BACKSLASH, NO_MARK
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.phrases import counted, placed
from rps_spark.reading.chunks import Header, Reject, TableChunk, TextChunk, left_out_lines
from rps_spark.reading.text.csv_cells import cut_into_columns
from rps_spark.reading.text.csv_decimals import number_columns, with_schema_marks
from rps_spark.reading.text.csv_dialects import has_own_dialect
from rps_spark.reading.text.csv_headers import UNDECODABLE
from rps_spark.reading.text.csv_quotes import as_standard_csv, bare_nulls
from rps_spark.reading.text.csv_records import BLANK, STRAY_QUOTE, scan_records, with_quotes_first
from rps_spark.schema.columns import find_columns, select_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import as_text, flags, trimmed, why_nul

# Less is not worth loading the kernels for.
_FEWEST_KERNEL_BYTES = 1 << 12
# RE2 repeats nothing more than a thousand times.
_WIDEST_CHECKED = 300


class _Records(NamedTuple):
    """A chunk's records in standard CSV. Record r starts on `lines[r]`, and has `widths[r]` cells."""

    text: pa.Array
    lines: Ints
    widths: Ints
    nulls: list[str] | None
    """The unquoted cells that are null, or None if every cell is just the bytes between its delimiters."""


def _records_of(chunk: TextChunk, header: Header, schema: InputSchema) -> _Records:
    data = chunk.data
    nulls = None
    if has_own_dialect(schema.syntax) or not _has_verbatim_cells(data):
        data = with_quotes_first(as_standard_csv(data, header.delimiter, schema.syntax), header.delimiter)
        # Postgres, MySQL and Hive write a null so, and no one names an item so.
        nulls = ["\\N", *bare_nulls(data, header.delimiter)]
    ends, lines, widths = scan_records(data, header.delimiter, final=True)
    text = pa.Array.from_buffers(pa.large_binary(), len(widths), [None, pa.py_buffer(ends), pa.py_buffer(data)])
    blank = np.flatnonzero(widths == BLANK)
    if schema.plain.columns and len(header.names) > 1 and len(blank):
        # In a plain table, a line of empty cells is a row of nulls.
        is_row = pc.count_substring(text.take(blank), header.delimiter).to_numpy() == len(header.names) - 1
        widths[blank[is_row]] = len(header.names)
    if nulls and schema.syntax.quote is None:
        spanning = np.flatnonzero((np.diff(lines) > 1) & (widths == len(header.names)))
        widths[spanning[_are_several_rows(text.take(spanning), header)]] = STRAY_QUOTE
    return _Records(text, lines, widths, nulls)


def _are_several_rows(records: pa.Array, header: Header) -> Flags:
    """Flag the records that two stray quotes have made of several lines, each of which has a row's cells."""
    if not len(records):
        return np.zeros(0, np.bool_)
    delimiter = f"\\x{ord(header.delimiter):02x}"
    rest = rf"[^{delimiter}\n]*(?:{delimiter}[^{delimiter}\n]*){{{min(len(header.names) - 1, _WIDEST_CHECKED)}}}\n"
    # The lines of an address may well have a comma each, so there it takes numbered rows, or more of them.
    pattern = rf"^(?:(?:\d{rest}){{2}}|(?:{rest}){{3,}})$" if header.delimiter == "," else rf"^(?:{rest})+$"
    return flags(pc.match_substring_regex(records, pattern)) & (len(header.names) > 1)


def parse_csv(chunk: TextChunk, schema: InputSchema, as_written: bool = False) -> TableChunk:
    """Parse CSV into the columns in use. A record of another width than the header is dropped as bad.

    Numbers get the decimal marks of the schema, unless they are wanted `as_written`.
    """
    header = chunk.header
    assert header
    records, lines, widths, nulls = _records_of(chunk, header, schema)

    def text_of(line: int) -> str:
        return records[int(np.searchsorted(lines, line))].as_py().decode(errors="backslashreplace").rstrip("\r\n")

    widths[np.searchsorted(lines, left_out_lines(chunk.sheet_rows))] = BLANK
    good = widths == len(header.names)
    dropped = []
    for row in np.flatnonzero(~good & (widths != BLANK)):
        text = text_of(lines[row])
        dropped.append(Reject(int(lines[row]), _why_bad(widths[row], header, text), text))

    columns = find_columns(header.names, schema, chunk.origin.source, chunk.partitions)
    in_header = set(header.names)
    stored = [name for name in columns.used if name in in_header] or [header.names[0]]
    rows = records if good.all() else records.filter(good)
    table = _parse(rows, header, stored, nulls)
    kept_lines = lines[:-1][good]
    # Joined files repeat their header, and Spark's splits of a large file include it.
    if not schema.syntax.no_header:
        is_header = _repeats_header(table, rows, header)
        if is_header.any():
            table = table.filter(~is_header)
            kept_lines = kept_lines[~is_header]
    if not as_written:
        try:
            table = with_schema_marks(table, header, number_columns(columns, schema), schema)
        except InputError as error:
            raise InputError(placed(str(error), chunk.origin.source)) from None
    table = select_columns(table, schema, chunk.origin.source, chunk.partitions)
    sheet_rows = tuple(chunk.sheet_rows.values())
    return TableChunk(chunk.origin, table, kept_lines, int(lines[-1]), text_of, dropped, sheet_rows=sheet_rows)


def all_cells(chunk: TextChunk, schema: InputSchema) -> tuple[list[pa.Array], Ints]:
    """Return every column of a chunk's sound records, in use or not, and the line of each record."""
    assert chunk.header
    records, lines, widths, nulls = _records_of(chunk, chunk.header, schema)
    good = widths == len(chunk.header.names)
    return _all_columns(records.filter(good), chunk.header, nulls), lines[:-1][good]


def _all_columns(records: pa.Array, header: Header, nulls: list[str] | None) -> list[pa.Array]:
    positions = [str(position) for position in range(len(header.names))]
    table = _parse(records, header._replace(names=tuple(positions)), positions, nulls)
    return [cells.combine_chunks() for cells in table.columns]


def _has_verbatim_cells(data: bytes) -> bool:
    """Tell whether every cell is just the bytes between its delimiters: with no quote, null or byte-order mark."""
    return b'"' not in data and b"\\" not in data and not data.startswith(codecs.BOM_UTF8)


def _repeats_header(table: pa.Table, records: pa.Array, header: Header) -> Flags:
    """Tell which records are the header again. `table` has only their cells in use, which just make them suspects."""
    is_header = np.ones(len(table), np.bool_)
    for name in table.column_names:
        cells = pc.ascii_trim_whitespace(table.column(name).combine_chunks().view(pa.string()))
        is_header &= flags(pc.equal(cells, name))
        if not is_header.any():
            break
    suspects = np.flatnonzero(is_header)
    if len(suspects):
        for name, cells in zip(header.names, _all_columns(records.take(suspects), header, []), strict=True):
            # A joined file may start with a byte-order mark, and a name that is not in use need not be UTF-8.
            text = trimmed(as_text(cells)[0]).fill_null("")
            is_header[suspects] &= flags(pc.equal(text, name)) | (UNDECODABLE in name)
    return is_header


def _why_bad(width: int, header: Header, text: str) -> str:
    if "\0" in text:
        return why_nul(text.encode())
    if width == STRAY_QUOTE:
        return (
            "a quote is opened here and not closed where its cell ends. If quotes are plain text in this file, give "
            + option("quote", NO_MARK)
        )
    hint = f". Put quotes around a cell that holds {header.delimiter!r}" if width > len(header.names) else ""
    if hint and BACKSLASH + header.delimiter in text:
        hint = f". If a backslash escapes the delimiter, give {option('escape', BACKSLASH)}"
    return f"it has {counted(width, 'cell')} where the header has {len(header.names)}{hint}"


def _parse(records: pa.Array, header: Header, used: list[str], nulls: list[str] | None) -> pa.Table:
    """Parse sound records into the `used` columns, as bytes. If their cells are verbatim, a kernel does it."""
    if not len(records):
        return pa.table({name: pa.array([], pa.binary()) for name in used})
    # Positions stand in for names, which may repeat among the columns that are not used.
    first_positions = {name: position for position, name in reversed(list(enumerate(header.names)))}
    positions = [first_positions[name] for name in used]
    _, offsets, data = records.buffers()
    record_ends = np.frombuffer(offsets, np.int64)[: len(records) + 1]
    data = data[: record_ends[-1]]
    if nulls is None and len(data) >= _FEWEST_KERNEL_BYTES:
        columns = cut_into_columns(data, record_ends, header.delimiter, len(header.names), positions)
        return pa.table(columns, used)
    wanted = list(map(str, positions))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(
            column_names=[str(index) for index in range(len(header.names))], use_threads=False, block_size=len(data) + 1
        ),
        pyarrow.csv.ParseOptions(delimiter=header.delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.binary()),
            include_columns=wanted,
            null_values=nulls or [],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return table.rename_columns(used)
