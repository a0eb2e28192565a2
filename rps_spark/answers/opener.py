"""Open whatever a command or a Python function is given: locations, a state, a frame or lists."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from rps_spark.answers.lazy_spark import EngineChoice, LazySpark
from rps_spark.answers.sketch_tables import sketches_in
from rps_spark.answers.spans import for_question, restrict
from rps_spark.answers.subjects import Input, Subject
from rps_spark.cluster.hadoop_client import active_session
from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.option_names import option
from rps_spark.options.syntax import LOCAL_FORMATS, TEXT_FORMATS
from rps_spark.reading.files.formats import with_format
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.locations import Locations, locations_in, may_be_state, may_have_lines, only_spark_reads
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.reading.python_batches import batch_chunk, is_spark
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.periods import undamped
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import SNAPSHOTS, Store
from rps_spark.state.stored_options import as_it_was_read
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import local_path
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.options import Options

GIVE_BOUNDED = "Give a bounded one."
_GIVE_STATE = "Pass it to sample_stream, and give its state's folder here."

# A session that a Python function has started serves the rest of the program.
_SESSIONS = ExitStack()


class Sampled:
    """Something that holds a state in memory, as a `PatternSampler` does."""

    _snapshot: Snapshot


class Opener:
    """Chooses an engine for each input, and infers its schema. The command line adds its own checks to this."""

    def __init__(self, choice: EngineChoice | None = None, spark: LazySpark | None = None) -> None:
        """With no arguments, open as Python does: through the program's Spark session, where it needs one."""
        self.choice = choice or EngineChoice()
        self.spark = spark or LazySpark(self.choice.spark, _SESSIONS.enter_context)
        if spark is None:
            self.spark.session = active_session()
        self.on_skipped: OnSkipped = None
        """What is told of the bad rows that a question skips."""

    def engine(self, data: Any, options: Options, if_streaming: str = GIVE_BOUNDED) -> Engine:
        """Open an input, and infer its schema."""
        (engine,) = self.engines([data], options, if_streaming)
        return engine

    def engines(self, inputs: Sequence[Any], options: Options, if_streaming: str = GIVE_BOUNDED) -> list[Engine]:
        """Open some inputs, and infer their schemas together so that all make the same items."""
        engines = [self._engine_for(data, options, if_streaming) for data in inputs]
        self._before_survey(engines)
        engines[0].survey(*engines[1:])
        for engine in engines:
            restrict(engine)
        return engines

    def subjects(
        self,
        sources: Sequence[Any],
        keywords: Mapping[str, Any],
        check: Callable[[dict[str, Any]], Options],
        by_period: bool = False,
    ) -> tuple[list[Subject], Options]:
        """Open the sources of a question, each an input or a state. Also return the options that `check` makes.

        Input that stands beside a state is read as the state's was. A state comes as one sample of the time that is
        asked for, or if the question is `by_period`, with the periods of that time.
        """
        options = check(dict(keywords))
        narrowed = partial(for_question, asked=options.time_range, by_period=by_period)
        states = [self.state_in(source, narrowed, options.schema) for source in sources]
        if options.time_range and not by_period:
            states = [state and undamped(state) for state in states]
        inputs = [source for source, state in zip(sources, states, strict=True) if state is None]
        if not inputs:
            return list(filter(None, states)), options
        for state in filter(None, states):
            as_read = as_data_was_read(keywords, state.schema, inputs[0])
            options = check({"max_gap": state.sample.settings.max_gap} | as_read)
        engines = iter(self.engines(inputs, options, _GIVE_STATE))
        return [state or Input(next(engines), self.on_skipped) for state in states], options

    def state_in(self, source: Any, narrowed: Callable[[Snapshot], Snapshot], asked: InputSchema) -> Snapshot | None:
        """Return the state that a sampler, a folder or a table of sketches holds, `narrowed`. Return None for input."""
        if isinstance(source, Sampled):
            return narrowed(source._snapshot)
        locations = locations_in(source, takes_lines=True) or ()
        for location in filter(may_be_state, locations):
            if store := self._store_at(location):
                if len(locations) > 1:
                    raise InputError(f"{location} is a state, which cannot be read with other input. Give it alone.")
                return store.load(narrowed)
        sketches = None if asked.names_columns else sketches_in(source, self.spark, self.choice, asked)
        return sketches and narrowed(sketches)

    def start_spark_for(self, location: str, data: Any, format: str | None) -> None:
        """Start Spark before a remote location is opened, if `data` will need it: its settings may be what opens it."""
        is_wanted = self.choice.asks_for_spark or only_spark_reads(locations_in(data, takes_lines=True) or (), format)
        if is_wanted and local_path(location) is None and not self.choice.forbids_spark:
            self.spark.start()

    def _store_at(self, location: str) -> Store | None:
        """Return the store at a location, or None if it holds no state. Spark starts only if nothing else opens it."""
        is_remote = local_path(location) is None
        if not (is_remote and self.choice.asks_for_spark):
            try:
                return self._store_with_snapshots(location)
            except (InputError, OSError):
                if not is_remote:
                    raise
        if self.choice.forbids_spark:
            return None
        self.spark.start()
        return self._store_with_snapshots(location)

    def _store_with_snapshots(self, location: str) -> Store | None:
        store = Store(self.spark.open_folder(location))
        return store if store.numbers() else None

    def _engine_for(self, data: Any, options: Options, if_streaming: str) -> Engine:
        schema = options.schema
        if locations := locations_in(data, schema.takes_lines):
            return self._local_engine(locations, options) or self._spark_engine(locations, options)
        if is_spark(data):
            return _frame_engine(data, options, if_streaming)
        return LocalEngine(options, chunks=[batch_chunk(data, schema)])

    def _local_engine(self, inputs: Locations, options: Options) -> Engine | None:
        """Open the inputs in this process. Return None if they are work for Spark."""
        schema = options.schema
        needs_spark = self._needs_spark()
        if only_spark_reads(inputs, schema.format):
            needs_spark.append(f"{inputs[0]}, a table or not on this machine,")
        else:
            files = list_files(inputs, skip_missing=bool(needs_spark))
            self._check_files(files)
            files = files_that_may_pass(files, schema)
            if not needs_spark and not self.choice.asks_for_spark:
                schema = with_format(files, schema)
                if schema.format in LOCAL_FORMATS:
                    return LocalEngine(replace(options, schema=schema), files)
                needs_spark.append(option("format", schema.format))
        if self.choice.forbids_spark:
            raise InputError(f"{needs_spark[0]} needs Spark, and --engine local does not use it. Use --engine spark.")
        return None

    def _spark_engine(self, inputs: Locations, options: Options) -> Engine:
        """Open the inputs on Spark. If there is nothing to read, return an engine with no rows."""
        from rps_spark.spark.engine import SparkEngine
        from rps_spark.spark.sources.inputs import open_source

        source = open_source(self.spark.start(), inputs, options.schema, self.choice.spark.source_option)
        if source is None:
            return LocalEngine(options)
        self._check_files(source.files)
        return SparkEngine(source, options)

    def _needs_spark(self) -> list[str]:
        """Return what needs Spark whatever the input is, as a refusal of --engine local would name it."""
        return self.choice.spark.given_flags

    def _check_files(self, files: Sequence[Entry]) -> None:
        """Refuse the files that some inputs have turned out to name, before any is read."""
        for file in files:
            if file.name.endswith(".rps") and os.path.basename(os.path.dirname(file.name)) == SNAPSHOTS:
                raise InputError(f"{file.name} belongs to a state, where rows are wanted. Give the input instead.")

    def _before_survey(self, engines: Sequence[Engine]) -> None:
        """Prepare engines that have been opened, and have read nothing but their files' first lines."""


def as_data_was_read(keywords: Mapping[str, Any], stored: InputSchema, data: Any) -> dict[str, Any]:
    """Return the options for `data` that is set against a state: those given, and what applies of the stored ones."""
    if locations := locations_in(data, takes_lines=stored.format in TEXT_FORMATS or "format" in keywords):
        return as_it_was_read(keywords, stored, may_have_lines(locations))
    if isinstance(data, list | tuple):
        return as_it_was_read(keywords, stored, has_lines=bool(data) and isinstance(data[0], str), has_lists=True)
    return as_it_was_read(keywords, stored)


def _frame_engine(frame: Any, options: Options, if_streaming: str) -> Engine:
    from rps_spark.spark.engine import SparkEngine
    from rps_spark.spark.private import is_in_memory
    from rps_spark.spark.sources.frames import frame_source

    source = frame_source(frame, options.schema)
    if frame.isStreaming:
        raise InputError(f"this DataFrame is streaming. {if_streaming}")
    # Where there is no reading to spare, the rows that fail are all counted.
    pushes_down = bool(options.schema.condition) and not is_in_memory(frame)
    return SparkEngine(replace(source, pushes_down=pushes_down), options)
