"""INPUT as a streaming frame, and each of its micro-batches as a source."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.options.law import Settings
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.reading.files.formats import infer_format
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.reading.inference.inferring import infer_schema
from rps_spark.reading.plain.planning import with_plan
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.files import chosen, only_small
from rps_spark.spark.sources.inputs import is_files, open_source, table_or_topic, with_table_format
from rps_spark.spark.sources.scans import Scan, ScanLayout, Source
from rps_spark.spark.streaming.checkpointed_sessions import CheckpointedSessions, closed_sessions, whole_files
from rps_spark.spark.streaming.files import FileBatches, files_of_frame, watch_files
from rps_spark.spark.streaming.readers import for_bounded_read
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.options import Options
from rps_spark.tasks.survey import Survey, profile_files


@dataclass(frozen=True)
class FrameBatches:
    """The rows are those that Spark delivers."""

    layout: ScanLayout
    item_type: ItemType | None

    def source(self, frame: DataFrame, names: Sequence[str], files: Sequence[Entry], schema: InputSchema) -> Source:
        return Source((Scan(frame, self.layout),), schema, has_no_shuffle=True, item_type=self.item_type)

    def files(self, spark: SparkSession, names: Sequence[str]) -> list[Entry]:
        """Return the files of the names that Spark logged for a batch."""
        return files_of_frame(spark, names)


Batches = FrameBatches | FileBatches | CheckpointedSessions


class StreamInput(NamedTuple):
    """What a query runs on, and how each of its micro-batches becomes a source."""

    frame: DataFrame
    schema: InputSchema
    batches: Batches

    @staticmethod
    def of(source: Source, has_checkpointed_sessions: bool = False) -> "StreamInput":
        if has_checkpointed_sessions:
            return StreamInput(closed_sessions(source), source.schema, CheckpointedSessions())
        ((frame, layout),) = source.scans
        return StreamInput(frame, source.schema, FrameBatches(layout, source.item_type))


class StreamPast(NamedTuple):
    """What a state says about how its input must be opened."""

    state: str
    is_new: bool
    """Whether it has yet to take in a micro-batch."""
    has_checkpointed_sessions: bool


def open_stream(
    spark: SparkSession, location: str, schema: InputSchema, options: Mapping[str, str], past: StreamPast
) -> StreamInput | None:
    """Open INPUT as a stream, or return None if there is nothing in it yet to tell its format from."""
    with plain_errors():
        file_system_of = file_systems_for(spark)
        schema = with_table_format([location], schema, file_system_of)
        if not is_files(location, schema):
            source = table_or_topic(spark, location, schema, options, streaming=True)
            if source is None:
                return None
            return StreamInput.of(_surveyed(source, location, options, past.is_new), past.has_checkpointed_sessions)
        # A stream that goes on knows how to read its files, and listing them may take longer than all else.
        if past.is_new or schema.lacks_plan:
            files = chosen(list_files([location], file_system_of, skip_missing=True), options)
            inferred = inferred_from(files_that_may_pass(files, schema), schema)
            if inferred is None:
                return None
            schema = inferred
        frame, batches = watch_files(spark, location, options, past.state)
        if past.has_checkpointed_sessions:
            source = _surveyed(whole_files(frame, batches, schema), location, options, past.is_new)
            return StreamInput(closed_sessions(source), source.schema, CheckpointedSessions(batches))
        if schema.timing.session_gap and past.is_new:
            schema, _ = _survey(spark, location, schema, options)
        return StreamInput(only_small(frame).select("path", "content"), schema, batches)


def inferred_from(files: Sequence[Entry], schema: InputSchema) -> InputSchema | None:
    """Infer the format and a plain table's ranges from the files that are there, or return None if they cannot."""
    inferred = infer_format(files, schema, forgiving=True)
    if inferred is None and schema.format and (schema.format != "baskets" or schema.syntax.delimiter):
        inferred = schema
    if inferred and inferred.lacks_plan and files and inferred.format in LOCAL_FORMATS:
        return _planned(files, inferred)
    return inferred


def _planned(files: Sequence[Entry], schema: InputSchema) -> InputSchema:
    """Cut a plain table by all the files that are there, since a first micro-batch may hold only one."""
    # A bad file is refused in its turn.
    with suppress(InputError):
        observations = LocalEngine(Options(Settings(), schema), files).run(Survey(schema, forgiving=True))
        inferred = infer_schema(schema, observations)
        schema = replace(schema, found=inferred.found, doubts=inferred.doubts)
    return with_plan(schema, profile_files(files, schema, may_hold=False).profile)


def _surveyed(stream: Source, location: str, options: Mapping[str, str], is_new: bool) -> Source:
    """Infer how the lines of a session stream are spelled. Any other stream is returned as it is."""
    if not stream.schema.timing.session_gap:
        return stream
    if not is_new:
        return stream.omitting_nulls()
    schema, has_had_rows = _survey(stream.spark, location, stream.schema, options)
    stream = replace(stream, schema=schema)
    return stream.omitting_nulls() if has_had_rows else stream


def _survey(
    spark: SparkSession, location: str, schema: InputSchema, options: Mapping[str, str]
) -> tuple[InputSchema, bool]:
    """Infer a spelling from all that is there now, and tell whether it has rows.

    A first micro-batch may hold a single day, whose dates do not show whether the day or the month comes first.
    """
    bounded = open_source(spark, [location], schema, for_bounded_read(options))
    if not bounded:
        return schema, False
    engine = SparkEngine(bounded, Options(Settings(), schema))
    observations = engine.survey()
    return engine.options.schema, bool(observations and observations.has_rows)
