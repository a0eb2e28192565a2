"""CSV with a header, as a table of undecoded cells, so that `NA`, `null` and `007` stay as typed."""

import codecs

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rps_spark.patterns.compiled import Flags
from rps_spark.phrases import counted
from rps_spark.reading.chunks import Header, Reject, TableChunk, TextChunk
from rps_spark.reading.text.csv_cells import cut_into_columns
from rps_spark.reading.text.csv_headers import UNDECODABLE
from rps_spark.reading.text.csv_quotes import with_doubled_quotes
from rps_spark.reading.text.csv_records import BLANK, STRAY_QUOTE, scan_records, with_quotes_first
from rps_spark.schema.columns import find_columns, select_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import as_text, flags, trimmed, why_nul

# Less is not worth loading the kernels for.
_FEWEST_KERNEL_BYTES = 1 << 12


def parse_csv(chunk: TextChunk, schema: InputSchema) -> TableChunk:
    """Parse CSV into the columns in use. A record of another width than the header is dropped as bad."""
    assert chunk.header
    names, delimiter = chunk.header
    data = chunk.data
    are_verbatim = _has_verbatim_cells(data)
    if not are_verbatim:
        data = with_quotes_first(with_doubled_quotes(data, delimiter), delimiter)
    ends, lines, widths = scan_records(data, delimiter, final=True)
    records = pa.Array.from_buffers(pa.large_binary(), len(widths), [None, pa.py_buffer(ends), pa.py_buffer(data)])

    def text_of(line: int) -> str:
        return records[int(np.searchsorted(lines, line))].as_py().decode(errors="backslashreplace").rstrip("\r\n")

    blank = np.flatnonzero(widths == BLANK)
    if schema.plain.columns and len(names) > 1 and len(blank):
        # In a plain table, a line of empty cells is a row of nulls.
        is_row = pc.count_substring(records.take(blank), delimiter).to_numpy() == len(names) - 1
        widths[blank[is_row]] = len(names)
    good = widths == len(names)
    dropped = []
    for row in np.flatnonzero(~good & (widths != BLANK)):
        text = text_of(lines[row])
        dropped.append(Reject(int(lines[row]), _why_bad(widths[row], chunk.header, text), text))

    used = find_columns(names, schema, chunk.origin.source, chunk.partitions).used
    in_header = set(names)
    stored = [name for name in used if name in in_header] or [names[0]]
    rows = records if good.all() else records.filter(good)
    table = _parse(rows, chunk.header, stored, are_verbatim)
    kept_lines = lines[:-1][good]
    # Joined files repeat their header, and Spark's splits of a large file include it.
    if not schema.syntax.no_header:
        is_header = _repeats_header(table, rows, chunk.header)
        if is_header.any():
            table = table.filter(~is_header)
            kept_lines = kept_lines[~is_header]
    table = select_columns(table, schema, chunk.origin.source, chunk.partitions)
    return TableChunk(chunk.origin, table, kept_lines, int(lines[-1]), text_of, dropped)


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
        positions = [str(position) for position in range(len(header.names))]
        whole = _parse(records.take(suspects), header._replace(names=tuple(positions)), positions)
        for name, cells in zip(header.names, whole.columns, strict=True):
            # A joined file may start with a byte-order mark, and a name that is not in use need not be UTF-8.
            text = trimmed(as_text(cells.combine_chunks())[0]).fill_null("")
            is_header[suspects] &= flags(pc.equal(text, name)) | (UNDECODABLE in name)
    return is_header


def _why_bad(width: int, header: Header, text: str) -> str:
    if "\0" in text:
        return why_nul(text.encode())
    if width == STRAY_QUOTE:
        return "a quote is opened here and not closed where its cell ends"
    hint = f". Put quotes around a cell that holds {header.delimiter!r}" if width > len(header.names) else ""
    return f"it has {counted(width, 'cell')} where the header has {len(header.names)}{hint}"


def _parse(records: pa.Array, header: Header, used: list[str], are_verbatim: bool = False) -> pa.Table:
    """Parse sound records into the `used` columns, as bytes. If their cells `are_verbatim`, a kernel does it."""
    if not len(records):
        return pa.table({name: pa.array([], pa.binary()) for name in used})
    # Positions stand in for names, which may repeat among the columns that are not used.
    first_positions = {name: position for position, name in reversed(list(enumerate(header.names)))}
    positions = [first_positions[name] for name in used]
    _, offsets, data = records.buffers()
    record_ends = np.frombuffer(offsets, np.int64)[: len(records) + 1]
    data = data[: record_ends[-1]]
    if are_verbatim and len(data) >= _FEWEST_KERNEL_BYTES:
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
            # Postgres, MySQL and Hive write a null so, and no one names an item so.
            null_values=["\\N"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return table.rename_columns(used)
