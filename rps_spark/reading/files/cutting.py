"""Cut a file into chunks. The cuts depend on the file alone, so a seed gives one result on any machine."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, takewhile
from typing import IO, NamedTuple

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import LINE_FORMATS, SPMF_FORMATS, Syntax
from rps_spark.patterns.limits import MAX_LINE_BYTES
from rps_spark.reading.chunks import Chunk, Header, Origin, TextChunk
from rps_spark.reading.files import json_documents
from rps_spark.reading.files.foreign_files import check_is_data, check_is_ours
from rps_spark.reading.files.parquet import parquet_chunks
from rps_spark.reading.files.sheets import with_sheet_rows
from rps_spark.reading.files.signatures import binary_format_of
from rps_spark.reading.files.unpacking import Utf8Stream
from rps_spark.reading.text.csv_dialects import has_own_dialect
from rps_spark.reading.text.csv_headers import find_header
from rps_spark.reading.text.csv_quotes import whole_records_end
from rps_spark.reading.text.json_records import check_fields
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry, at_once
from rps_spark.storage.paths import partition_values
from rps_spark.values.item_names import names_in

HEAD_BYTES = 1 << 18
# Smaller chunks first, so that a file of some megabytes has work for two cores; larger ones then cost less each.
_SMALLEST = 1 << 21
_LARGEST = 1 << 22
# A plain table's lines are long, and each chunk costs a merge of all the slots and kept rows.
_LARGEST_PLAIN = 1 << 23
# Every column of a chunk has a fixed cost, so a wide table's chunks are larger.
_BYTES_A_COLUMN = 1 << 13
_LARGEST_FOR_WIDTH = 1 << 25
# A wide table's head is longer too, to show its header and a few rows.
_HEAD_LINES = 4
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?[\r\n]')


class Head(NamedTuple):
    """The start of a file, from which its format is told."""

    text: bytes
    """The first whole lines of a file as UTF-8, after any that are skipped."""
    compression: str | None
    is_plain: bool
    """Whether it is UTF-8 with no lines to skip."""


def read_head(raw: IO[bytes], source: str, schema: InputSchema) -> Head:
    """Read the start of a file."""
    stream = Utf8Stream(raw, source, schema.syntax.encoding)
    head = stream.read(HEAD_BYTES)
    _check_is_text(head, source, schema)
    is_document = schema.format in (None, "jsonl") and json_documents.is_document(head)
    if not is_document and not binary_format_of(head):
        # A first line past the limit is refused here, before Spark's JVM would try to hold it.
        head = _to_record_end(head, stream, None, schema.syntax, source, 0)
    skipped = _lines_to_skip(head, schema)
    is_plain = stream.encoding == "utf-8" and not skipped and not is_document
    text = _after_lines(head, skipped)
    check_is_ours(text, source)
    size = max(2 * HEAD_BYTES, _head_size(text, schema))
    return Head(text[:size], stream.compression, is_plain)


def _check_is_text(start: bytes, source: str, schema: InputSchema) -> None:
    """Refuse a binary table among files that are read as lines."""
    if schema.format in LINE_FORMATS and (found := binary_format_of(start)):
        raise InputError(
            f"{source} is stored as {found}, but the input is read as {option('format', schema.format)}. Leave it out "
            f"with a glob, or read it in a run of its own with {option('format', found)}."
        )


def _may_be_wide(schema: InputSchema) -> bool:
    return bool(schema.plain.columns or schema.shape.one_hot)


def _with_head_lines(data: bytes, stream: Utf8Stream, schema: InputSchema) -> bytes:
    """Read on until the start of a table that may be wide has its first few lines."""
    if not _may_be_wide(schema):
        return data
    # While the head takes all the data, its last line may be cut short.
    while len(data) < MAX_LINE_BYTES and _head_size(data, schema) == len(data) and not stream.is_at_end():
        data += stream.read(max(len(data), HEAD_BYTES))
    return data


def _head_size(data: bytes, schema: InputSchema) -> int:
    """Return how much of the start of a file is looked at for its header."""
    if not _may_be_wide(schema):
        return HEAD_BYTES
    first_lines_size = len(data) - len(_after_lines(data, _HEAD_LINES))
    return max(HEAD_BYTES, first_lines_size)


def largest_chunk_bytes(header: Header | None, schema: InputSchema) -> int:
    """Return how large the chunks of a long file of text should be."""
    return max(_LARGEST_PLAIN if schema.plain.columns else _LARGEST, _least_chunk_bytes(header))


def _least_chunk_bytes(header: Header | None) -> int:
    """Return how large a chunk of a CSV file should be for its number of columns."""
    return min(_BYTES_A_COLUMN * len(header.names), _LARGEST_FOR_WIDTH) if header else 0


def _lines_to_skip(head: bytes, schema: InputSchema) -> int:
    if schema.syntax.skip_lines:
        return schema.syntax.skip_lines
    return 1 if _EXCEL_HINT.match(head) else 0


def read_files(files: Iterable[Entry], schema: InputSchema) -> Iterator[Chunk]:
    """Yield the chunks of one file after another."""
    for file in files:
        with file.open() as raw:
            yield from file_chunks(raw, file.name, schema)


def read_item_names(files: Sequence[Entry], schema: InputSchema) -> dict[str, str]:
    """Read the display names of items from the @ITEM lines at the top of each file."""

    def names_of(file: Entry) -> list[Tally]:
        with file.open() as raw, suppress(InputError):
            found = takewhile(bool, (names_in(chunk.data) for chunk in text_chunks(raw, file.name, schema)))
            return [Tally(names=names) for names in found]
        return []

    if not files or schema.format not in SPMF_FORMATS:
        return {}
    found = at_once(files[0].file_system, names_of, files)
    return reduce(Tally.merge, chain.from_iterable(found), Tally()).names


def file_chunks(raw: IO[bytes], source: str, schema: InputSchema) -> Iterator[Chunk]:
    """Cut a file of any format into chunks. The in-process engine and Spark's executors both read it through this."""
    check_is_data(source)
    yield from (parquet_chunks if schema.format == "parquet" else text_chunks)(raw, source, schema)


def text_chunks(raw: IO[bytes], source: str, schema: InputSchema) -> Iterator[TextChunk]:
    """Cut a text file into chunks of whole records."""
    partitions = partition_values(source)
    omits_nulls = schema.format == "jsonl" and has_fields(raw, source, schema)
    cut = partial(_cut, raw, source, schema)
    for chunk in with_sheet_rows(cut, schema) if schema.format == "csv" else cut():
        yield replace(chunk, partitions=partitions, omits_nulls=omits_nulls)


def has_fields(raw: IO[bytes], source: str, schema: InputSchema) -> bool:
    """Whether the records of a JSON file have the fields in use. If not, it is refused, or each record is bad."""
    lacking = check_fields(_cut(raw, source, schema), schema, partition_values(source))
    if lacking and schema.selection.on_bad_row == "fail":
        raise lacking
    return not lacking


def _cut(raw: IO[bytes], source: str, schema: InputSchema) -> Iterator[TextChunk]:
    stream = Utf8Stream(raw, source, schema.syntax.encoding)
    data = stream.read(_SMALLEST)
    _check_is_text(data, source, schema)
    skipped = _lines_to_skip(data, schema)
    data = _after_lines(data, skipped)
    check_is_ours(data, source)
    if schema.format == "jsonl" and json_documents.is_document(data):
        for lines in json_documents.as_lines(data, lambda: stream.read(_LARGEST), source):
            yield TextChunk(Origin(source, "record {}"), lines)
        return
    header = None
    if schema.format == "csv":
        data = _with_head_lines(data, stream, schema)
        found = find_header(data[: _head_size(data, schema)], schema, source, partition_values(source))
        if found is None:
            return
        header, header_lines = found
        data = _after_lines(data, header_lines)
        skipped += header_lines

    origin = Origin(source, skipped=skipped)
    least = _least_chunk_bytes(header)
    largest = largest_chunk_bytes(header, schema)
    if least > max(len(data), _SMALLEST):
        data += stream.read(least - len(data))
    data = data or stream.read(_SMALLEST)
    done = 0
    while data:
        data = _to_record_end(data, stream, header, schema.syntax, source, done)
        is_last = stream.is_at_end()
        yield TextChunk(origin, data if data.endswith((b"\n", b"\r")) else data + b"\n", header, is_last=is_last)
        if is_last:
            return
        done += len(data)
        data = stream.read(max(min(done // 3, largest), _SMALLEST, least))


def _to_record_end(
    data: bytes, stream: Utf8Stream, header: Header | None, syntax: Syntax, source: str, done: int
) -> bytes:
    """Return `data` up to its last whole record, and put the rest back. If it holds none, read on until it does."""
    while not stream.is_at_end():
        end = last_record_end(data, header, syntax)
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


def last_record_end(data: bytes, header: Header | None, syntax: Syntax) -> int:
    """Return where the last record that is surely whole ends. With a `header` it is CSV, and may span lines."""
    # A carriage return in last place may be half of a line end.
    end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if header is None or not (b'"' in data or has_own_dialect(syntax)):
        return end
    return whole_records_end(data[:end], header.delimiter, syntax)


def _after_lines(data: bytes, count: int) -> bytes:
    position = 0
    for _ in range(min(count, len(data))):
        found = _LINE.match(data, position)
        assert found
        position = found.end()
    return data[position:]
