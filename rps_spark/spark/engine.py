"""Run tasks on Spark: each partition is added up in a UDF, and the subtotals merge on their way to the driver."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from rps_spark.errors import InputError, log
from rps_spark.local.engine import LocalEngine
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.reading.chunks import BadRow, Block, Chunk, ParsedRows
from rps_spark.reading.clues import Clues, is_enough, item_type, needs_survey
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.options import Reading
from rps_spark.sampling.randomness import generator
from rps_spark.sampling.tally import Tally
from rps_spark.spark import merge_tree
from rps_spark.spark.failures import BadRowsFound, RecordSpansSplits, Repartitioned, plain_errors
from rps_spark.spark.session import task_counts
from rps_spark.spark.sources.row_order import count_rows, pinned, rows_before
from rps_spark.spark.sources.scans import Source
from rps_spark.spark.udf_input import block_id, this_partition
from rps_spark.spark.udfs import map_bad_lines, map_chunks, map_rows
from rps_spark.tasks.bad_rows import FirstRefusal, SkippedRows
from rps_spark.tasks.checking import CheckedRows, check_rows, in_place
from rps_spark.tasks.engine import AnyTask, Engine, Subtotal, add_all, with_positions
from rps_spark.tasks.options import Options
from rps_spark.tasks.survey import Survey
from rps_spark.tasks.task import ChunkTask, Listing, Result, Tallying

Mapper = Callable[..., DataFrame]

_RESULTS = pa.schema({"source": pa.string(), "start": pa.int64(), "part": pa.int64(), "payload": pa.binary()})
_CHUNKS_ON_DRIVER = 8


class SparkEngine(Engine):
    progress_unit = " tasks"

    def __init__(self, source: Source, options: Options) -> None:
        super().__init__(replace(options, reading=source.reading), source.files)
        self.source = source
        self.received = 0
        """How many bytes of subtotals reached the driver in the last pass."""
        self._has_sound_splits = False

    def with_whole_records(self, run_pass: Callable[[], Result]) -> Result:
        """Run a pass over `self.source`, and again with no CSV file split if a record lay across two splits."""
        try:
            return run_pass()
        except RecordSpansSplits:
            if self.source.unsplit_scans is None:
                raise
            log.info("a CSV cell has a line break where Spark cut its file; reading each large file in one task")
            self.source = replace(self.source, scans=self.source.unsplit_scans(), unsplit_scans=None)
            return run_pass()

    def _check_splits(self) -> None:
        """Find out whether CSV files may be split, ahead of a pass whose results could not be taken back."""

        def read_through() -> None:
            with plain_errors():
                map_chunks(self.source.without_places(), _drain, _RESULTS).collect()

        if self.source.unsplit_scans and not self._has_sound_splits:
            self.with_whole_records(read_through)
            self._has_sound_splits = True

    def _settle_spelling(self) -> Clues | None:
        if (clues := super()._settle_spelling()) is not None:
            source = replace(self.source, item_type=self.source.item_type or item_type(clues))
            self.source = source.omitting_nulls() if "rows" in clues else source
        return clues

    def _read_as(self, reading: Reading) -> None:
        super()._read_as(reading)
        self.source = replace(self.source, reading=reading)

    def table(self, task: Listing[Any], is_checked: bool = False) -> DataFrame:
        frame = self.frame(task)
        if self.options.reading.selection.on_bad_row == "fail" and not is_checked:
            # A bad row is named now; later, inside some other job, it could only be hinted at.
            with self._naming_bad_rows(task):
                frame.write.format("noop").mode("overwrite").save()
        return frame

    def frame(self, task: Listing[Any]) -> DataFrame:
        """As `table`, but nothing runs yet, unless the rows must be counted to know their positions."""
        schema = task.schema or task.of(check_rows(self.source.no_groups(), self.options, task.weighs)).schema
        self._check_splits()
        source, before = self.source, None
        if task.needs_order:
            with plain_errors():
                source, _ = count_rows(source)
                before = rows_before(self._merged(Tallying(task.counts_dropped), source, {}).block_rows)

        def tables(chunks: Iterator[CheckedRows]) -> Iterator[pa.Table]:
            return (table for table in map(task.of, with_positions(task, chunks, before, Counter())) if table)

        return self._mapped(task, tables, schema, source)

    def skipped_rows(self, weighs: bool) -> Iterator[BadRow]:
        with plain_errors():
            yield from self.source.left_out.bad_rows() if self.source.left_out else ()
            for search in self._searches():
                yield from (row for rows, _ in self._results(SkippedRows(weighs), search) for row in rows)

    def _total(self, task: AnyTask) -> Subtotal:
        def attempt() -> Subtotal:
            with self._naming_bad_rows(task):
                return self._in_order(task) if task.needs_order else self._merged(task, self.source)

        subtotal = self.with_whole_records(attempt)
        # A survey may stop early.
        self._has_sound_splits |= not isinstance(task, ChunkTask)
        if left_out := self.source.left_out:
            subtotal = subtotal._replace(tally=subtotal.tally.merge(left_out.tally))
        self._keep_skipped(task, subtotal.tally.bad_rows)
        return subtotal

    def _each(self, task: Listing[Result]) -> Iterator[tuple[Result, Tally]]:
        self._check_splits()
        bad_rows = 0
        with self._naming_bad_rows(task):
            for result, tally in self._results(task):
                bad_rows += tally.bad_rows
                yield result, tally
        self._keep_skipped(task, bad_rows)

    def _clues(self) -> Clues | None:
        source, reading = self.source, self.options.reading
        schemas = [scan.schema() if scan.layout.kind == "columns" else None for scan in source.scans]
        if not any(needs_survey(reading, schema) for schema in schemas) and (
            source.item_type or not reading.shape.group_by
        ):
            return None

        def chunks() -> Iterator[Chunk]:
            for file in source.files:
                with suppress(InputError):
                    yield from read_files([file], reading)

        # As the in-process engine finds them, which seldom takes more than one chunk, and no job.
        survey, remaining = Survey(reading, forgiving=True), chunks()
        if source.files and reading.format in LOCAL_FORMATS:
            with plain_errors():
                clues = LocalEngine(self.options, chunks=islice(remaining, _CHUNKS_ON_DRIVER)).run(survey)
                if is_enough(clues) or next(remaining, None) is None:
                    return clues
        return self.run(survey)

    def _progress(self) -> tuple[int, int | None]:
        return task_counts(self.source.spark)

    def _mapped(
        self,
        task: AnyTask,
        consume: Callable[[Iterator[Any]], Iterable[pa.Table]],
        schema: pa.Schema,
        source: Source | None = None,
        search: Mapper | None = None,
        has_places: bool = False,
    ) -> DataFrame:
        """`consume` gets a partition's chunks. Unless this is a `search` for it, a bad row raises the alarm."""
        source, options, weighs = source or self.source, self.options, task.weighs
        if isinstance(task, ChunkTask):
            return map_chunks(source.without_places(), consume, schema)

        def checked(chunks: Iterable[ParsedRows]) -> Iterator[CheckedRows]:
            for index, chunk in enumerate(in_place(check_rows(parsed, options, weighs) for parsed in chunks)):
                if chunk.is_refused and not search:
                    raise BadRowsFound
                yield replace(chunk, serial=block_id(this_partition(), index))

        if not (search or has_places or task.needs_serials):
            source = source.without_places()
            source = source if task.needs_order else source.joining_files()
        mapper: Mapper = search or partial(map_rows, takes_few_rows=task.takes_few_rows)
        return mapper(source, lambda chunks: consume(checked(chunks)), schema)

    def _merged(
        self, task: AnyTask, source: Source, before: dict[Block, int] | None = None, search: Mapper | None = None
    ) -> Subtotal:
        seed = self.options.settings.seed

        def add_partition(chunks: Iterator[Any]) -> Iterator[pa.Table]:
            rng = generator(seed, task.batch, task.stage, this_partition())
            yield merge_tree.as_row(this_partition(), add_all(task, chunks, rng, before))

        subtotals = self._mapped(task, add_partition, merge_tree.SCHEMA, source, search)
        subtotal, self.received = merge_tree.merge(subtotals, 1 if task.is_small else source.partitions(), task, seed)
        return subtotal

    def _results(self, task: Listing[Result], search: Mapper | None = None) -> Iterator[tuple[Result, Tally]]:
        """They reach the driver a partition at a time."""

        def as_rows(chunks: Iterator[CheckedRows]) -> Iterator[pa.Table]:
            for chunk in chunks:
                place = chunk.parsed.origin.source, chunk.parsed.origin.start, chunk.serial
                payload = merge_tree.pack((task.of(chunk), chunk.tally))
                yield pa.table([[cell] for cell in (*place, payload)], schema=_RESULTS)

        results = self._mapped(task, as_rows, _RESULTS, search=search, has_places=task.needs_order)
        # A sort samples its input first. After a shuffle, that does not run the task a second time.
        order = ("source", "start", "part")
        results = results.repartition(*order).orderBy(*order) if task.needs_order else results
        return (merge_tree.unpack(row.payload) for row in results.toLocalIterator())

    def _in_order(self, task: AnyTask) -> Subtotal:
        def attempt(uncounted: Source) -> Subtotal:
            source, counts = count_rows(uncounted)
            assumed = rows_before(counts)
            subtotal = self._merged(task, source, assumed)
            found = rows_before(subtotal.block_rows)
            is_right = all(assumed.get(block, 0) == before for block, before in found.items())
            return subtotal if is_right else self._merged(task, source, found)

        with suppress(Repartitioned), plain_errors():
            return attempt(self.source)
        with pinned(self.source) as source:
            # Spark also plans its splits by the number of cores, which changes while a cluster grows.
            with suppress(Repartitioned), plain_errors():
                return attempt(source)
            return attempt(source)

    def _searches(self) -> list[Mapper]:
        """A long table may have bad lines, and then bad groups."""
        return (
            [map_bad_lines, map_rows]
            if self.options.reading.shape.group_by and not self.source.left_out
            else [map_rows]
        )

    @contextmanager
    def _naming_bad_rows(self, task: AnyTask) -> Iterator[None]:
        """File names would double what is sent to Python, so where a bad row lies takes a second pass."""
        try:
            with plain_errors():
                yield
        except BadRowsFound:
            first = FirstRefusal(task.weighs)
            for search in self._searches():
                with plain_errors():
                    total, tally, _ = self._merged(first, self.source, search=search)
                if error := first.finish(total, tally):
                    raise error from None
            raise

    def _keep_skipped(self, task: AnyTask, count: int) -> None:
        if count and self.keep:
            for row in self.skipped_rows(task.weighs):
                self.keep(row)


def _drain(chunks: Iterator[Chunk]) -> Iterable[pa.Table]:
    for _ in chunks:
        pass
    return ()
