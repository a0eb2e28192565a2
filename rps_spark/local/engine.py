"""The in-process engine: the same kernels and merge as on Spark, on threads and with no Java."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.reading import clues as survey
from rps_spark.reading.chunks import GROUPS, BadRow, Chunk, Locator, Origin, Records, Reject, TextChunk
from rps_spark.reading.decode import as_table, decode
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.files.storage import Entry
from rps_spark.reading.options import LOCAL_FORMATS, SPMF_FORMATS, Reading
from rps_spark.reading.tables.long_tables import ItemType, check_lines, group_lines
from rps_spark.reading.text.item_names import names_in
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.shortlist import Shortlist
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import Clock, Taken, finished, folded, take
from rps_spark.tasks.options import Job

Keep = Callable[[BadRow], None]
Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 8


def settle_files(files: Sequence[Entry], reading: Reading) -> Reading:
    """`reading` with everything that it leaves open read off the files."""
    if reading.format not in LOCAL_FORMATS:
        raise InputError(f"--format {reading.format} is read by Spark alone. Use --engine spark.")
    if not survey.needs_survey(reading):
        return reading
    return survey.settle(reading, survey.gather(read_files(files, reading), reading))


def item_names(files: Sequence[Entry], reading: Reading) -> dict[str, str]:
    """From the @ITEM lines at the top of each file."""
    names = Tally()
    for file in files if reading.format in SPMF_FORMATS else ():
        for chunk in read_files([file], reading):
            if not (isinstance(chunk, TextChunk) and (found := names_in(chunk.data))):
                break
            names += Tally(names=found)
    return names.names


def take_chunks(chunks: Iterable[Chunk], job: Job, keep: Keep, weighed: bool = True) -> Iterator[Taken]:
    """The rows of `chunks`, in order. A bad row raises, or under `skip` goes to `keep`."""
    locator = Locator()

    def report(origin: Origin, span: int, rejects: list[Reject]) -> None:
        for bad_row in locator.locate(origin, span, rejects):
            if job.reading.on_bad_row == "fail":
                raise InputError(bad_row.message())
            keep(bad_row)

    if job.reading.group_by:
        taken = take(_grouped(chunks, job.reading, report), job, weighed)
        report(GROUPS, 0, taken.rejects())
        yield taken
        return
    for origin, taken in in_threads(
        lambda chunk: (chunk.origin, take(decode(chunk, job.reading), job, weighed)), chunks
    ):
        report(origin, taken.records.span, taken.rejects())
        yield taken


def _grouped(chunks: Iterable[Chunk], reading: Reading, report: Callable[[Origin, int, list[Reject]], None]) -> Records:
    parts, item_type = [], None
    for origin, lines in in_threads(
        lambda chunk: (chunk.origin, check_lines(as_table(chunk, reading), reading)), chunks
    ):
        report(origin, lines.span, lines.rejects)
        parts.append((lines, origin.source))
        item_type = item_type or (lines.item_type and ItemType(lines.item_type, origin.source))
    item_type = item_type or ItemType(pa.string(), "")
    if len({lines.item_type for lines, _ in parts} - {None}) > 1:
        item_type = ItemType.shown_by(*item_type)
    tables = [item_type.applied(lines, source).table for lines, source in parts]
    return replace(group_lines(tables, reading), unlisted=sum(len(lines.rejects) for lines, _ in parts))


def add_batch(sample: Sample, batch: Iterable[Taken], job: Job) -> Sample:
    """`sample` with all of `batch` in it."""
    clock, shortlist = Clock.of(sample), Shortlist()
    rng = generator(job.settings.seed, clock.batch, Stage.PARTITION)
    for taken in batch:
        steps = clock.steps(taken, shortlist.tally.records, job.settings)
        shortlist = folded(shortlist, taken, steps, job.settings, rng)
    return finished(sample, shortlist, job)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with only a few items in flight, so that memory does not follow the input."""
    items = iter(items)
    first = list(islice(items, 2))
    if len(first) < 2:
        yield from map(work, first)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, _MAX_THREADS)
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in chain(first, items):
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
