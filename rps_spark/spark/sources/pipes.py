"""Carry a large file that cannot be split through the JVM, a piece at a time.

Spark has no reader for ranges of bytes. But its text reader cuts any bytes at a separator, and an executor can join
the pieces again on its own disk. From there the file is read as the in-process engine reads it.
"""

import codecs
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import BadFile
from rps_spark.patterns.limits import MAX_LINE_BYTES
from rps_spark.spark.sources.scans import FILE, START, Pipe
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import from_uri

SIZE = "_rps_size"
"""The column that holds the size of each piece's file."""

_PROBE_BYTES = 1 << 16
# Those that make long pieces come first, since each piece costs a row.
_LIKELY_SEPARATORS = b"\n\r},"


class _Pieces(NamedTuple):
    """Consecutive pieces of one split of a file, each followed by the separator."""

    uri: str
    start: int
    file_size: int
    data: pa.Buffer


def pipe_for(file: Entry) -> Pipe:
    """Choose how a file is cut, from what its start, middle and end hold."""
    probes = []
    with file.open() as raw:
        for position in (0, file.size // 2, file.size):
            raw.seek(max(min(position, file.size - _PROBE_BYTES), 0))
            probes.append(raw.read(_PROBE_BYTES))
    everywhere = Counter(probes[0]) & Counter(probes[1]) & Counter(probes[2])
    by_count = [byte for byte, _ in (everywhere or Counter(probes[0])).most_common()]
    # Spark takes its separator as text.
    usable = [byte for byte in (*_LIKELY_SEPARATORS, *by_count) if byte in by_count and byte < 128]
    if not usable:
        raise _cannot_be_cut(file.name)
    suffix = re.search(r"\.\w+$", os.path.basename(file.name))
    return Pipe(chr(usable[0]), suffix[0] if suffix else "", probes[0].startswith(codecs.BOM_UTF8))


def reader_options(pipe: Pipe) -> dict[str, str]:
    """Return the options under which Spark's text reader delivers a file's bytes as they are."""
    # A longer piece is dropped rather than held, which `joined_files` then notices.
    options = {"lineSep": pipe.separator, "mapreduce.input.linerecordreader.line.maxlength": str(MAX_LINE_BYTES)}
    if pipe.suffix:
        # Spark does not split a file that it takes for compressed, and this codec changes nothing.
        options["io.compression.codecs"] = "org.apache.hadoop.io.compress.PassthroughCodec"
        options["io.compress.passthrough.extension"] = pipe.suffix.lower()
        # The build of Hadoop that pyspark bundles has renamed that setting by accident.
        options["org.apache.hadoop.shaded.io.compress.passthrough.extension"] = pipe.suffix.lower()
    return options


def joined_files(batches: Iterable[pa.RecordBatch], pipe: Pipe) -> Iterator[tuple[str, IO[bytes] | BadFile]]:
    """On an executor, give each file's name and a copy on local disk, or the error if pieces of it are missing."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0]
    for uri, parts in groupby(_pieces_in(batches, pipe), key=lambda part: part.uri):
        name = from_uri(uri)
        with tempfile.TemporaryFile(dir=folder if os.path.isdir(folder) else None) as copy:
            # Hadoop's reader drops a byte-order mark.
            copy.write(codecs.BOM_UTF8 if pipe.has_byte_order_mark else b"")
            yield name, copy if _copy_pieces(parts, copy) else _cannot_be_cut(name)


def _copy_pieces(parts: Iterable[_Pieces], copy: IO[bytes]) -> bool:
    """Write a file's pieces, and tell whether they came in order and make up all of it."""
    starts = []
    file_size = 0
    for part in parts:
        copy.write(part.data)
        starts.append(part.start)
        file_size = part.file_size
    # The last piece has got a separator that the file may not end in.
    is_whole = copy.tell() - file_size in (0, 1) and starts[0] == 0 and starts == sorted(starts)
    copy.truncate(file_size)
    return is_whole


def _pieces_in(batches: Iterable[pa.RecordBatch], pipe: Pipe) -> Iterator[_Pieces]:
    nothing = pa.scalar(b"", pa.large_binary())
    separator = pa.scalar(pipe.separator.encode(), pa.large_binary())
    for batch in batches:
        if not len(batch):
            continue
        names = batch[FILE]
        starts = batch[START]
        is_new = pc.or_(pc.not_equal(names[1:], names[:-1]), pc.not_equal(starts[1:], starts[:-1]))
        changes = np.flatnonzero(is_new.to_numpy(zero_copy_only=False)) + 1
        for first, end in pairwise([0, *changes.tolist(), len(batch)]):
            pieces = batch["value"][first:end].cast(pa.large_binary())
            joined = pc.binary_join_element_wise(pieces, nothing, separator)
            data = joined.buffers()[2][: joined.total_values_length]
            yield _Pieces(names[first].as_py(), starts[first].as_py(), batch[SIZE][first].as_py(), data)


def _cannot_be_cut(name: str) -> BadFile:
    return BadFile(
        f"{name} cannot be split, and Spark cannot deliver it in pieces of under {MAX_LINE_BYTES >> 20} MiB. "
        "Check that it has a row on each line and is not being changed, or write it as smaller files."
    )
