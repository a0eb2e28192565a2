"""Find out where a frame's bad rows are. This pass runs only once one is known to be there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from heapq import nsmallest
from itertools import islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from rps_spark.errors import InputError
from rps_spark.formats.chunks import BadRow, Locator, Reject
from rps_spark.formats.decode import as_table
from rps_spark.formats.long_tables import check_lines
from rps_spark.intake import Taken, take
from rps_spark.options import Job
from rps_spark.sampling.tally import Tally
from rps_spark.spark.failures import BadRowsFound, plain_errors
from rps_spark.spark.passes import Consumer, Piece, Source, map_chunks, map_records

_SCHEMA = pa.schema({**dict.fromkeys(BadRow._fields, pa.string()), "start": pa.int64()})
_ROWS_A_BATCH = 10_000


def take_piece(piece: Piece, job: Job, weighed: bool = True) -> tuple[Taken | None, Tally]:
    """On executors. Under `fail` a bad row ends the job at once."""
    if piece.failure:
        return None, Tally(bad_rows=1)
    taken = take(piece.value, job, weighed)
    if taken.tally.bad_rows and job.reading.on_bad_row == "fail":
        raise BadRowsFound(
            "a row is bad, but was not there on a second reading. Make sure that the input does not change."
        )
    return taken, taken.tally


@contextmanager
def naming_bad_rows(source: Source, job: Job, weighed: bool = True) -> Iterator[None]:
    """Around an action: turns an executor's alarm into an error that names the first bad row."""
    try:
        with plain_errors():
            yield
    except BadRowsFound:
        with plain_errors():
            for frame in _searches(source, job, weighed, first_only=True):
                if found := frame.collect():
                    first = min(found, key=lambda row: (row.source, row.start))
                    raise InputError(BadRow(*first[:4]).message()) from None
        raise


def all_bad_rows(source: Source, job: Job, weighed: bool = True) -> Iterator[BadRow]:
    """They reach the driver a partition at a time."""
    with plain_errors():
        for frame in _searches(source, job, weighed, first_only=False):
            yield from (BadRow(*row[:4]) for row in frame.toLocalIterator())


def _searches(source: Source, job: Job, weighed: bool, first_only: bool) -> Iterator[DataFrame]:
    reading = source.reading
    if reading.group_by:
        in_lines = _reporter(lambda piece: piece.value.rejects, first_only)
        yield map_chunks(source, lambda chunk: check_lines(as_table(chunk, reading), reading), in_lines, _SCHEMA)
    in_rows = _reporter(lambda piece: take(piece.value, job, weighed).rejects(), first_only)
    yield map_records(source, in_rows, _SCHEMA)


def _reporter(rejects_of: Callable[[Piece], list[Reject]], first_only: bool) -> Consumer:
    def located(pieces: Iterator[Piece]) -> Iterator[dict[str, Any]]:
        locator = Locator()
        for piece in pieces:
            rejects = [piece.failure] if piece.failure else rejects_of(piece)[: 1 if first_only else None]
            rows = locator.locate(piece.origin, 0 if piece.failure else piece.value.span, rejects)
            for reject, row in zip(rejects, rows, strict=True):
                if piece.numbers is not None:
                    row = row._replace(place=piece.origin.place.format(piece.numbers[reject.line]))
                yield {**row._asdict(), "start": piece.start}

    def report(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        rows = located(pieces)
        if first_only:
            # A partition's files are not in name order.
            rows = iter(nsmallest(1, rows, key=lambda row: (row["source"], row["start"])))
        while batch := list(islice(rows, _ROWS_A_BATCH)):
            yield pa.Table.from_pylist(batch, _SCHEMA)

    return report
