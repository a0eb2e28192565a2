"""Run tasks in this process: the same kernels as on Spark, on threads and with no Java."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from rps_spark.patterns.threads import in_threads
from rps_spark.reading.chunks import Chunk, ParsedRows, TableChunk
from rps_spark.reading.decode import as_table, decode
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.files.parquet import selected_schema
from rps_spark.reading.inference.observing import Observations, needs_survey
from rps_spark.reading.tables.long_tables import ItemType, check_lines, group_lines
from rps_spark.sampling.randomness import generator
from rps_spark.sampling.tally import Tally
from rps_spark.storage.file_system import Entry, described
from rps_spark.tasks.checking import CheckedRows, check_rows, with_line_numbers
from rps_spark.tasks.engine import AnyTask, Engine, OnSkipped, Subtotal, add_all, merge_all
from rps_spark.tasks.options import Options
from rps_spark.tasks.positions import with_positions
from rps_spark.tasks.survey import Survey
from rps_spark.tasks.task import Feed, MapTask, Result, Tallying


class LocalEngine(Engine):
    """An engine that reads `files`, or else `chunks`, in this process."""

    progress_unit = " rows"

    def __init__(self, options: Options, files: Sequence[Entry] = (), chunks: Iterable[Chunk] = ()) -> None:
        super().__init__(options, files)
        self._given = chunks
        self._rows_read = 0
        self._held: list[CheckedRows] | None = None

    def table(self, task: MapTask[Any]) -> pa.Table:
        tables = [table for table in self.run(task) if table is not None]
        if not tables and task.result_schema is not None:
            return task.result_schema.empty_table()
        return pa.concat_tables(tables)

    def hold(self) -> list[CheckedRows]:
        """Read and weigh the input now, and keep it for later tasks."""
        self._held = list(self._checked(Tallying(weighs=True), None))
        return self._held

    def _rows_for(self, task: AnyTask, on_skipped: OnSkipped) -> Iterable[CheckedRows]:
        chunks = self._held or self._checked(task, on_skipped)
        return with_positions(chunks, task.counts) if task.counts else chunks

    def _checked(self, task: AnyTask, on_skipped: OnSkipped) -> Iterator[CheckedRows]:
        options = self.options

        def check(chunk: Chunk) -> CheckedRows:
            return check_rows(decode(chunk, options.schema, task.takes_few_rows), options, task.weighs)

        if options.schema.shape.group_by:
            checked: Iterable[CheckedRows] = (check_rows(parsed, options, task.weighs) for parsed in self._groups())
        else:
            checked = in_threads(check, self._chunks())
        for chunk in with_line_numbers(checked):
            if error := chunk.refusal():
                raise error
            if on_skipped and chunk.tally.bad_rows:
                for row in chunk.bad_rows():
                    on_skipped(row)
            self._rows_read += chunk.tally.rows_read
            yield chunk

    def _chunks(self) -> Iterable[Chunk]:
        if self._read_ahead is not None:
            chunks = deque(self._read_ahead)
            self._read_ahead = None
            # Each is let go as it is taken.
            return (chunks.popleft() for _ in range(len(chunks)))
        return read_files(self.files, self.options.schema) if self.files else self._given

    def _groups(self) -> Iterator[ParsedRows]:
        """Give the lines that each chunk of a long table leaves out, and then all the groups."""
        schema = self.options.schema
        parts = []
        for lines in in_threads(lambda chunk: check_lines(as_table(chunk, schema), schema), self._chunks()):
            parts.append(lines)
            yield lines.left_out
        types = [ItemType(lines.item_type, lines.left_out.origin.source) for lines in parts if lines.item_type]
        item_type = types[0] if types else ItemType()
        if len({each.kind for each in types}) > 1:
            item_type = ItemType.shown_by(*item_type)
        source = described(self.files) or "the batch"
        yield group_lines([item_type.applied(lines).table for lines in parts], schema, source)

    def _total(self, task: AnyTask, on_skipped: OnSkipped) -> Subtotal:
        rng = generator(self.options.settings.seed, task.batch, task.stage)
        chunks: Iterable[Any] = self._chunks() if task.feed is Feed.RAW else self._rows_for(task, on_skipped)
        if task.in_threads:
            return merge_all(task, in_threads(lambda chunk: add_all(task, [chunk], rng), chunks), rng)
        return add_all(task, chunks, rng)

    def _each(self, task: MapTask[Result], on_skipped: OnSkipped) -> Iterator[tuple[Result, Tally]]:
        mapper: Any = in_threads if task.in_threads else map
        return mapper(lambda chunk: (task.of(chunk), chunk.tally), self._rows_for(task, on_skipped))

    def _observe(self) -> Observations | None:
        schema = self.options.schema
        schemas = [chunk.table.schema for chunk in self._given if isinstance(chunk, TableChunk)]
        if self.files:
            schemas.append(self._schema_in_footer())
        is_needed = any(needs_survey(schema, arrow_schema) for arrow_schema in schemas)
        return self.run(Survey(schema)) if is_needed else None

    def _schema_in_footer(self) -> pa.Schema | None:
        """Return the schema of a plain table that is one Parquet file. Other input shows its types in its rows."""
        schema = self.options.schema
        if schema.format != "parquet" or not schema.plain.columns or len(self.files) > 1:
            return None
        with self.files[0].open() as raw:
            return selected_schema(raw, self.files[0].name, schema)

    def _typed_schema(self) -> pa.Schema | None:
        schemas = (chunk.table.schema for chunk in self._given if isinstance(chunk, TableChunk))
        return next(schemas, None) or super()._typed_schema()

    def _progress(self) -> tuple[int, None]:
        return self._rows_read, None
