"""Cut a file into chunks. The cuts depend on the file alone, so a seed gives one result on any machine."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Chunk, Header, Origin, TableChunk, TextChunk
from rps_spark.formats.columns import find_columns
from rps_spark.formats.csv_records import scan_records
from rps_spark.formats.csv_tables import find_header
from rps_spark.formats.reading import Reading
from rps_spark.formats.streams import Utf8Stream
from rps_spark.patterns.limits import MAX_LINE_BYTES

HEAD_BYTES = 1 << 18
# Small chunks first, so that a small file has work for two cores; larger ones then cost less each.
_SMALLEST, _LARGEST = 1 << 19, 1 << 22
_TABLE_ROWS = 1 << 15
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?[\r\n]')


class Head(NamedTuple):
    text: bytes
    """The first whole lines of a file as UTF-8, after any that are skipped."""
    compression: str | None
    is_plain: bool
    """Whether it is UTF-8 with no lines to skip."""


def read_head(raw: IO[bytes], source: str, reading: Reading) -> Head:
    stream = Utf8Stream(raw, source, reading.encoding)
    head = stream.read(HEAD_BYTES)
    # A first line past the limit is refused here, before Spark's JVM would try to hold it.
    head = _to_record_end(head, stream, None, source, 0)
    skipped = _lines_to_skip(head, reading)
    return Head(
        _after_lines(head[: 2 * HEAD_BYTES], skipped), stream.compression, stream.encoding == "utf-8" and not skipped
    )


def _lines_to_skip(head: bytes, reading: Reading) -> int:
    return reading.skip_lines or int(bool(_EXCEL_HINT.match(head)))


def text_chunks(raw: IO[bytes], source: str, reading: Reading) -> Iterator[TextChunk]:
    stream = Utf8Stream(raw, source, reading.encoding)
    data = stream.read(_SMALLEST)
    skipped, header = _lines_to_skip(data, reading), None
    data = _after_lines(data, skipped)
    if reading.format == "csv":
        found = find_header(data[:HEAD_BYTES], reading, source)
        if found is None:
            return
        header, lines = found
        data, skipped = _after_lines(data, lines), skipped + lines
    origin, done, data = Origin(source, skipped=skipped), 0, data or stream.read(_SMALLEST)
    while data:
        data = _to_record_end(data, stream, header, source, done)
        yield TextChunk(origin, data if data.endswith((b"\n", b"\r")) else data + b"\n", header)
        done += len(data)
        data = stream.read(min(max(done // 3, _SMALLEST), _LARGEST))


def _to_record_end(data: bytes, stream: Utf8Stream, header: Header | None, source: str, done: int) -> bytes:
    """`data` up to its last whole record, with the rest put back; longer if it holds none."""
    while not stream.is_at_end():
        end = _last_line_end(data)
        if header and b'"' in data:
            end = int(scan_records(data[:end], header.delimiter, final=False)[0][-1])
        if end:
            stream.put_back(data[end:])
            return data[:end]
        if len(data) > MAX_LINE_BYTES:
            raise InputError(
                f"{source}: the line at byte {done:,} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Check that the file has a row on each line."
            )
        data += stream.read(max(len(data) // 2, _SMALLEST))
    return data


def _last_line_end(data: bytes) -> int:
    # A carriage return in last place may be half of a line end.
    return data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1


def _after_lines(data: bytes, count: int) -> bytes:
    position = 0
    for _ in range(min(count, len(data))):
        found = _LINE.match(data, position)
        position = found.end() if found else position
    return data[position:]


def parquet_chunks(path: Path, reading: Reading) -> Iterator[TableChunk]:
    """Folders named `column=value` above the file give it those columns, as in Spark."""
    import pyarrow.parquet

    source = str(path)
    try:
        file = pyarrow.parquet.ParquetFile(
            path, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        stored = file.schema_arrow.names
        pairs = (part.split("=", 1) for part in path.parent.parts if "=" in part)
        implied = {name: unquote(value) for name, value in pairs if name not in stored}
        used = find_columns([*stored, *implied], reading, source).used
        for batch in file.iter_batches(_TABLE_ROWS, columns=[name for name in used if name in stored]):
            table = pa.table(batch)
            for name in used:
                if name not in stored:
                    value = implied.get(name, "").replace("__HIVE_DEFAULT_PARTITION__", "")
                    table = table.append_column(name, pa.repeat(value, len(table)))
            yield TableChunk(Origin(source, "row {}"), table)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be read as Parquet ({error}). Check the file, or its --format.") from None


def file_chunks(path: Path, reading: Reading) -> Iterator[Chunk]:
    if reading.format == "parquet":
        yield from parquet_chunks(path, reading)
        return
    with open_file(path) as raw:
        yield from text_chunks(raw, str(path), reading)


def open_file(path: Path | str) -> IO[bytes]:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path and its permissions.") from None
