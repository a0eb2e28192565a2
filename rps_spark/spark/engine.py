"""Run tasks on Spark: each partition is added up in a UDF, and the subtotals merge on their way to the driver."""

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
from rps_spark.reading.chunks import BadRow, Block, Chunk
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.inference.observing import Observations, needs_survey
from rps_spark.sampling.randomness import generator
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark import merge_tree, payloads
from rps_spark.spark.failures import BadRowsFound, RecordSpansSplits, Repartitioned, plain_errors
from rps_spark.spark.session import task_counts
from rps_spark.spark.sources.pushdown import with_pushdown
from rps_spark.spark.sources.row_order import Placing, count_rows, pinned, placing_by
from rps_spark.spark.sources.scans import Source
from rps_spark.spark.udf_input import this_partition
from rps_spark.spark.udfs import map_task
from rps_spark.tasks.bad_rows import FirstRefusal, SkippedRows
from rps_spark.tasks.checking import CheckedRows, check_rows
from rps_spark.tasks.engine import AnyTask, Engine, OnSkipped, Subtotal, add_all
from rps_spark.tasks.options import Options
from rps_spark.tasks.positions import BlockSizes, Counted, sizes_of, starts_of_blocks, with_positions
from rps_spark.tasks.survey import Survey
from rps_spark.tasks.task import Draining, Feed, MapTask, Result, Tallying

_ORDER = {"source": pa.string(), "start": pa.int64(), "block": pa.int64(), "chunk": pa.int64()}
_RESULTS = pa.schema({**_ORDER, "payload": pa.binary()})
_CHUNKS_ON_DRIVER = 8


class SparkEngine(Engine):
    """An engine that reads a `Source` on Spark's executors."""

    is_distributed = True
    progress_unit = " tasks"

    def __init__(self, source: Source, options: Options) -> None:
        super().__init__(replace(options, schema=source.schema), source.files)
        self.source = source
        self.received = 0
        """How many bytes of subtotals reached the driver in the last pass."""
        self._has_sound_splits = False
        self._has_sound_rows = False
        self._block_sizes: BlockSizes | None = None
        """What a pass that told the blocks apart has found. Later passes take their positions from it."""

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
                self._merged(Draining(), self.source.without_places())

        if self.source.unsplit_scans and not self._has_sound_splits:
            self.with_whole_records(read_through)
            self._has_sound_splits = True

    def _infer_types(self) -> Observations | None:
        observations = super()._infer_types()
        if observations is not None:
            source = replace(self.source, item_type=self.source.item_type or observations.item_type)
            self.source = source.omitting_nulls() if observations.has_rows else source
        return observations

    def read_as(self, schema: InputSchema) -> None:
        super().read_as(schema)
        self.source = replace(self.source, schema=schema)

    def table(self, task: MapTask[Any]) -> DataFrame:
        frame = self.frame(task)
        # A bad row is named now; later, inside some other job, it could only be hinted at.
        if self.options.schema.selection.on_bad_row == "fail" and not self._has_sound_rows:
            with self._naming_bad_rows(task):
                frame.write.format("noop").mode("overwrite").save()
        return frame

    def frame(self, task: MapTask[Any]) -> DataFrame:
        """Return the results as `table` does, but run nothing yet, unless the rows must be counted for positions."""
        schema = task.result_schema or task.of(check_rows(self.source.no_groups(), self.options, task.weighs)).schema
        return self.map_partitions(task, lambda chunks: filter(None, map(task.of, chunks)), schema)

    def map_partitions(
        self, task: AnyTask, consume: Callable[[Iterator[CheckedRows]], Iterable[pa.Table]], schema: pa.Schema
    ) -> DataFrame:
        """Return the tables that `consume` makes of each partition's rows, which come as the task needs them."""
        self._check_splits()
        place = self._placing(task)
        source = self._source_for(task, has_places=bool(task.counts))
        return map_task(source, task, self.options, lambda chunks: consume(place(chunks)), schema)

    def skipped_rows(self, weighs: bool) -> Iterator[BadRow]:
        """Read the input again, and give the bad rows with their places."""
        with plain_errors():
            if self.source.left_out:
                yield from self.source.left_out.bad_rows()
            for feed in self._feeds_with_bad_rows():
                for rows, _, _ in self._results(SkippedRows(weighs, feed)):
                    yield from rows

    def _total(self, task: AnyTask, on_skipped: OnSkipped) -> Subtotal:
        def attempt() -> Subtotal:
            with self._naming_bad_rows(task):
                if task.counts and self._block_sizes is None:
                    return self._guessing_positions(task, task.counts)
                return self._merged(
                    task, self._source_for(task, bool(task.counts or task.needs_sources)), self._placing(task)
                )

        subtotal = self.with_whole_records(attempt)
        # A survey may stop early.
        if task.feed is not Feed.RAW:
            self._has_sound_splits = True
            self._has_sound_rows = True
        if left_out := self.source.left_out:
            subtotal = subtotal._replace(tally=subtotal.tally.merge(left_out.tally))
        self._report_skipped(task, subtotal.tally, on_skipped)
        return subtotal

    def _each(self, task: MapTask[Result], on_skipped: OnSkipped) -> Iterator[tuple[Result, Tally]]:
        self._check_splits()
        total = Tally()
        block_sizes = BlockSizes()
        with self._naming_bad_rows(task):
            for result, tally, sizes in self._results(task):
                total = total.merge(tally)
                block_sizes.update(sizes)
                yield result, tally
        if task.in_order:
            self._block_sizes = block_sizes
        self._report_skipped(task, total, on_skipped)

    def _observe(self) -> Observations | None:
        source = self.source
        schema = self.options.schema
        schemas = [scan.schema() if scan.layout.kind == "columns" else None for scan in source.scans]
        lacks_item_type = schema.shape.group_by and not source.item_type
        if not (lacks_item_type or any(needs_survey(schema, struct) for struct in schemas)):
            return None

        def chunks() -> Iterator[Chunk]:
            for file in source.files:
                with suppress(InputError):
                    yield from read_files([file], schema)

        # As the in-process engine finds them, which seldom takes more than one chunk, and no job.
        survey = Survey(schema, forgiving=True)
        remaining = chunks()
        if source.files and schema.format in LOCAL_FORMATS:
            with plain_errors():
                observations = LocalEngine(self.options, chunks=islice(remaining, _CHUNKS_ON_DRIVER)).run(survey)
                if observations.is_enough or next(remaining, None) is None:
                    return observations
        return self.run(survey)

    def _typed_schema(self) -> pa.Schema | None:
        schemas = (scan.schema() for scan in self.source.scans if scan.layout.kind == "columns")
        return next(schemas, None) or super()._typed_schema()

    def _progress(self) -> tuple[int, int | None]:
        return task_counts(self.source.spark)

    def _source_for(self, task: AnyTask, has_places: bool) -> Source:
        """Return the source with no more in it than a pass needs. A file's name with every line costs much."""
        source = _filtered(self.source, task.counts)
        if has_places:
            return source
        source = source.without_places()
        return source if task.feed is Feed.RAW else source.joining_files()

    def _merged(
        self,
        task: AnyTask,
        source: Source,
        place: Placing = iter,
        measures_blocks: bool = False,
    ) -> Subtotal:
        """Add up each partition, and merge the subtotals."""
        seed = self.options.settings.seed

        def add_partition(chunks: Iterator[Any]) -> Iterator[pa.Table]:
            rng = generator(seed, task.batch, task.stage, this_partition())
            yield merge_tree.as_row(this_partition(), add_all(task, place(chunks), rng, measures_blocks))

        subtotals = map_task(source, task, self.options, add_partition, merge_tree.SCHEMA)
        subtotal, self.received = merge_tree.merge(subtotals, 1 if task.is_small else source.partitions(), task, seed)
        return subtotal

    def _results(self, task: MapTask[Result]) -> Iterator[tuple[Result, Tally, BlockSizes]]:
        """Give each chunk's result, tally and size. They reach the driver a partition at a time."""
        place = self._placing(task)

        def as_rows(chunks: Iterator[CheckedRows]) -> Iterator[pa.Table]:
            for number, chunk in enumerate(place(chunks)):
                payload = payloads.pack((task.of(chunk), chunk.tally, sizes_of(chunk)))
                cells = (*chunk.parsed.origin.block, number, payload)
                yield pa.table([[cell] for cell in cells], schema=_RESULTS)

        source = self._source_for(task, has_places=bool(task.seeks_bad_rows or task.in_order or task.counts))
        results = map_task(source, task, self.options, as_rows, _RESULTS)
        if task.in_order:
            # A sort samples its input first. After a shuffle, that does not run the task a second time.
            results = results.repartition(*_ORDER).orderBy(*_ORDER)
        return (payloads.unpack(row.payload) for row in results.toLocalIterator())

    def _placing(self, task: AnyTask) -> Placing:
        """Return what gives a partition's chunks the positions that a task needs. The first time, that takes a pass."""
        if task.counts is None:
            return iter
        if self._block_sizes is None:
            with self._naming_bad_rows(task):
                source = self._source_for(task, has_places=True)
                self._block_sizes = self._merged(Tallying(task.weighs), source, measures_blocks=True).block_sizes
            self._has_sound_rows = True
        return placing_by(self._block_sizes, task.counts)

    def _guessing_positions(self, task: AnyTask, counted: Counted) -> Subtotal:
        """Run a task on positions from a quick count in the JVM, and again if the pass itself counts otherwise."""

        def attempt(uncounted: Source) -> Subtotal:
            source, guessed_sizes = count_rows(_filtered(uncounted, counted), counted)

            def run(starts: dict[Block, int]) -> Subtotal:
                place = partial(with_positions, counted=counted, starts=starts)
                return self._merged(task, source.without_places(), place, measures_blocks=True)

            assumed = starts_of_blocks(guessed_sizes, counted)
            subtotal = run(assumed)
            found = starts_of_blocks(subtotal.block_sizes, counted)
            is_right = all(assumed.get(block, 0) == start for block, start in found.items())
            return subtotal if is_right else run(found)

        with suppress(Repartitioned), plain_errors():
            return attempt(self.source)
        with pinned(self.source) as source:
            # Spark also plans its splits by the number of cores, which changes while a cluster grows.
            with suppress(Repartitioned), plain_errors():
                return attempt(source)
            return attempt(source)

    def _feeds_with_bad_rows(self) -> list[Feed]:
        """Return where bad rows are to be sought. A long table may have bad lines, and then bad groups."""
        has_lines = self.options.schema.shape.group_by and not self.source.left_out
        return [Feed.LEFT_OUT_LINES, Feed.ROWS] if has_lines else [Feed.ROWS]

    @contextmanager
    def _naming_bad_rows(self, task: AnyTask) -> Iterator[None]:
        """Answer an executor's alarm with a second pass, which finds out where the first bad row lies."""
        try:
            with plain_errors():
                yield
        except BadRowsFound:
            for feed in self._feeds_with_bad_rows():
                first = FirstRefusal(task.weighs, feed)
                with plain_errors():
                    total, tally, _ = self._merged(first, self._source_for(task, has_places=True))
                if error := first.finish(total, tally):
                    raise error from None
            raise

    def _report_skipped(self, task: AnyTask, tally: Tally, on_skipped: OnSkipped) -> None:
        if tally.bad_rows and on_skipped:
            for row in self.skipped_rows(task.weighs):
                on_skipped(row)


def _filtered(source: Source, counted: Counted | None) -> Source:
    """Let Spark drop lines that fail the condition, unless those too hold a position."""
    return source if counted is Counted.RECORDS else with_pushdown(source)
