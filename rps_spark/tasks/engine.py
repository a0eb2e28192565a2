"""What every engine is, and the parts of running a task that do not depend on where it runs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Protocol

import pyarrow as pa
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.reading.chunks import BadRow, Chunk
from rps_spark.reading.decode import as_table
from rps_spark.reading.files.cutting import read_files, read_item_names
from rps_spark.reading.inference.inferring import infer_schema
from rps_spark.reading.inference.observing import Observations
from rps_spark.reading.plain.planning import with_plan
from rps_spark.reading.plain.profile import Profile, merge_profiles
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import key_types_in
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options
from rps_spark.tasks.positions import BlockSizes, sizes_of
from rps_spark.tasks.survey import Profiling, profile_files
from rps_spark.tasks.task import Aggregator, MapTask, Result

AnyTask = Aggregator[Any, Any, Any]
OnSkipped = Callable[[BadRow], object] | None
"""What is called with each bad row that is skipped."""

_POLL_SECONDS = 0.5
# So many place a cut to within about 3% of the rows.
_FEWEST_PROFILED_LINES = 1000


class Subtotal(NamedTuple):
    """A task's total over some of the input."""

    total: Any
    tally: Tally
    block_sizes: BlockSizes


def add_all(task: AnyTask, chunks: Iterable[Any], rng: Generator, measures_blocks: bool = False) -> Subtotal:
    total = task.start()
    tally = Tally()
    block_sizes = BlockSizes()
    for chunk in chunks:
        if isinstance(chunk, CheckedRows):
            tally = tally.merge(chunk.tally)
        if measures_blocks:
            block_sizes.update(sizes_of(chunk))
        total = task.add(total, chunk, rng)
        if task.is_done(total):
            break
    return Subtotal(task.flush(total, rng), tally, block_sizes)


def merge_all(task: AnyTask, subtotals: Iterable[Subtotal], rng: Generator) -> Subtotal:
    total = task.start()
    tally = Tally()
    block_sizes = BlockSizes()
    for other in subtotals:
        # The tallies first, since they refuse rows that do not go together.
        tally = tally.merge(other.tally)
        total = task.merge(total, other.total, rng)
        block_sizes.update(other.block_sizes)
    return Subtotal(task.flush(total, rng), tally, block_sizes)


class Runner(Protocol):
    """What a question needs of its input: an engine, or the part of one that has a single key."""

    @property
    def options(self) -> Options: ...

    @property
    def item_names(self) -> dict[str, str]: ...

    def run(self, task: Aggregator[Any, Any, Result], on_skipped: OnSkipped = None) -> Result: ...


class Engine(ABC):
    """An opened input, over which any task runs. A bad row raises an error that names it, unless it is skipped."""

    is_distributed = False
    """Whether rows are read in other processes, so that it costs to bring them here."""
    progress_unit = ""

    def __init__(self, options: Options, files: Sequence[Entry]) -> None:
        self.options = options
        self.files = files
        if options.schema.selection.exclude or options.schema.question.target_item:
            self.options = replace(options, item_names=options.item_names | self.item_names)
        self.progress_bar: Callable[[str], Any] | None = None
        """Makes a tqdm for a unit."""
        self._read_ahead: list[Chunk] | None = None
        """All the input's chunks, from when the survey has read them until the next pass."""

    @cached_property
    def item_names(self) -> dict[str, str]:
        """The display names of items, from the @ITEM lines at the top of the files."""
        return read_item_names(self.files, self.options.schema)

    def run(self, task: Aggregator[Any, Any, Result], on_skipped: OnSkipped = None) -> Result:
        """Read the input through, and return the task's result."""
        with self._showing_progress():
            subtotal = self._total(task, on_skipped)
        return task.finish(subtotal.total, subtotal.tally)

    def each(self, task: MapTask[Result], on_skipped: OnSkipped = None) -> Iterator[tuple[Result, Tally]]:
        """Give each chunk's result and tally as they come, so that they need not all be held."""
        with self._showing_progress():
            yield from self._each(task, on_skipped)

    def survey(self, *others: "Engine") -> Observations | None:
        """Infer what the options leave open of the schema, and return what was observed of it.

        That is None if no type was open. `others` are inferred with it, and all are cut into the same ranges.
        """
        engines = (self, *others)
        observations, *_ = [engine._infer_types() for engine in engines]
        if self.options.schema.lacks_plan:
            profile = reduce(merge_profiles, (engine.profile() for engine in engines))
            planned = with_plan(self.options.schema, profile)
            self.read_as(planned)
            for engine in others:
                engine.read_as(engine.options.schema.changed(plan=planned.plan))
        for engine in engines:
            engine._infer_key_types()
        return observations

    def _infer_key_types(self) -> None:
        schema = self.options.schema
        if schema.by and not schema.found.key_types:
            # What cannot be read is left to the main pass, which names the place.
            with suppress(InputError):
                if arrow_schema := self._typed_schema():
                    self.read_as(schema.changed(key_types=key_types_in(arrow_schema, schema)))

    def _typed_schema(self) -> pa.Schema | None:
        """Return the schema of the columns in use, if the input has one."""
        schema = self.options.schema
        if schema.format != "parquet":
            return None
        chunks = (chunk for file in self.files for chunk in read_files([file], schema))
        return next((as_table(chunk, schema).table.schema for chunk in chunks), None)

    def _infer_types(self) -> Observations | None:
        observations = self._observe()
        if observations is not None:
            self.read_as(infer_schema(self.options.schema, observations))
        return observations

    def read_as(self, schema: InputSchema) -> None:
        """Have later passes read the input by another schema."""
        self.options = replace(self.options, schema=schema)

    def profile(self) -> Profile:
        """Find what a plain table's columns hold."""
        schema = self.options.schema
        if self.files and schema.format in LOCAL_FORMATS:
            profile, self._read_ahead = profile_files(self.files, schema, may_hold=not self.is_distributed)
            cells = max((column.cells for column in profile.values()), default=0)
            # A condition may leave too few of the lines that were looked at.
            if profile and (schema.condition is None or cells >= _FEWEST_PROFILED_LINES):
                return profile
        return self.run(Profiling(schema))

    @abstractmethod
    def table(self, task: MapTask[Any]) -> Any:
        """Return the results as one table: Arrow's in process, and a DataFrame on Spark."""

    @abstractmethod
    def _total(self, task: AnyTask, on_skipped: OnSkipped) -> Subtotal: ...

    @abstractmethod
    def _each(self, task: MapTask[Result], on_skipped: OnSkipped) -> Iterator[tuple[Result, Tally]]: ...

    @abstractmethod
    def _observe(self) -> Observations | None: ...

    @abstractmethod
    def _progress(self) -> tuple[int, int | None]:
        """Return how much is done, and of how much."""

    @contextmanager
    def _showing_progress(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            if self.progress_bar and not done.wait(_POLL_SECONDS):
                with self.progress_bar(self.progress_unit) as bar, suppress(Exception):
                    while not done.wait(_POLL_SECONDS):
                        finished, bar.total = self._progress()
                        bar.update(finished - bar.n)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
