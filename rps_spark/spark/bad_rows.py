"""Find out where a frame's bad rows are. This pass runs only once one is known to be there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from heapq import nsmallest
from itertools import islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from rps_spark.errors import InputError
from rps_spark.reading.chunks import BadRow, Locator, Reject
from rps_spark.sampling.tally import Tally
from rps_spark.spark.failures import BadFile, BadRowsFound, plain_errors
from rps_spark.spark.passes import Consumer, Piece, Source, line_checker, map_chunks, map_records
from rps_spark.tasks.checking import Taken, take
from rps_spark.tasks.options import Job

_SCHEMA = pa.schema({**dict.fromkeys(BadRow._fields, pa.string()), "start": pa.int64(), "is_file": pa.bool_()})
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
    """Around an action: turns an executor's alarm into an error that names the first bad row or file."""
    try:
        with plain_errors():
            yield
    except BadRowsFound:
        with plain_errors():
            for frame in _searches(source, job, weighed, first_only=True):
                if found := frame.collect():
                    first = min(found, key=lambda row: (row.source, row.start))
                    error = BadFile(first.reason) if first.is_file else InputError(BadRow(*first[:4]).message())
                    raise error from None
        raise


def all_bad_rows(source: Source, job: Job, weighed: bool = True) -> Iterator[BadRow]:
    """They reach the driver a partition at a time."""
    with plain_errors():
        for frame in _searches(source, job, weighed, first_only=False):
            yield from (BadRow(*row[:4]) for row in frame.toLocalIterator())


def _searches(source: Source, job: Job, weighed: bool, first_only: bool) -> Iterator[DataFrame]:
    """With `first_only`, for what stops the run; otherwise, for all that it sets aside."""

    def reporter(rejects_of: Callable[[Piece], list[Reject]]) -> Consumer:
        is_wanted = not first_only or job.reading.on_bad_row == "fail"
        return _reporter(rejects_of if is_wanted else lambda _: [], first_only)

    if source.reading.group_by:
        yield map_chunks(source, line_checker(source), reporter(lambda piece: piece.value.rejects), _SCHEMA, True)
    yield map_records(source, reporter(lambda piece: take(piece.value, job, weighed).rejects()), _SCHEMA, True)


def _reporter(rejects_of: Callable[[Piece], list[Reject]], first_only: bool) -> Consumer:
    def located(pieces: Iterator[Piece]) -> Iterator[dict[str, Any]]:
        locator = Locator()
        for piece in pieces:
            if piece.failure:
                (row,) = locator.locate(piece.origin, 0, [Reject(0, piece.failure.reason, "")])
                if piece.failure.is_set_aside != first_only:
                    yield {**row._asdict(), "place": f"from {row.place} on", "start": piece.start, "is_file": True}
                continue
            rejects = rejects_of(piece)[: 1 if first_only else None]
            for reject, row in zip(rejects, locator.locate(piece.origin, piece.value.span, rejects), strict=True):
                if piece.numbers is not None:
                    row = row._replace(place=piece.origin.place.format(piece.numbers[reject.line]))
                yield {**row._asdict(), "start": piece.start, "is_file": False}

    def report(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        rows = located(pieces)
        if first_only:
            # A partition's files are not in name order.
            rows = iter(nsmallest(1, rows, key=lambda row: (row["source"], row["start"])))
        while batch := list(islice(rows, _ROWS_A_BATCH)):
            yield pa.Table.from_pylist(batch, _SCHEMA)

    return report
