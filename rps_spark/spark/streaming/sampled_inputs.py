"""Let a stream go on from a sample of the same input, with no row counted twice."""

from collections.abc import Mapping, Sequence

from pyspark.sql import SparkSession

from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.files import reader_option
from rps_spark.spark.streaming.readers import Reader
from rps_spark.spark.streaming.table_versions import table_of
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.taken import Taken

# Spark's and Iceberg's other ways to read less than a table as it stands.
_OTHER_VERSIONS = (
    "timestampAsOf",
    "as-of-timestamp",
    "snapshot-id",
    "branch",
    "tag",
    "readChangeFeed",
    "end-snapshot-id",
)


def pinned(
    spark: SparkSession, inputs: Sequence[str], schema: InputSchema, options: Mapping[str, str]
) -> tuple[Taken, dict[str, str]]:
    """Return what a sample of some inputs is about to take, and the options that hold a table at that version."""
    with plain_errors():
        readers = [Reader.of_input(spark, location, schema, options) for location in inputs]
        names = tuple(sorted({name for reader in readers for name in reader.names}))
        table = table_of(spark, readers[0])
        if table is None or any(reader_option(options, name) for name in _OTHER_VERSIONS):
            return Taken(sampled_from=names), dict(options)
        version = reader_option(options, "versionAsOf") or str(table.current_version())
        if not version.isdigit():
            return Taken(sampled_from=names), dict(options)
        others = {name: value for name, value in options.items() if name.lower() != "versionasof"}
        return Taken({}, names, int(version), table.id(), version=int(version)), others | {"versionAsOf": version}


def has_sampled(spark: SparkSession, stored: Snapshot, reader: Reader) -> bool:
    """Tell whether a state that no stream has fed yet has rows of what a reader reads."""
    if not reader.names.isdisjoint(stored.taken.sampled_from):
        return True
    glob = reader.glob(spark) if stored.taken.files else None
    return bool(glob and any(map(glob.takes, stored.taken.files or ())))


def is_only_input(spark: SparkSession, stored: Snapshot, reader: Reader) -> bool:
    """Tell whether a sample may have all its rows from what a reader reads. Each of its files is on record."""
    taken = stored.taken
    if reader.format == "files":
        return bool(taken.files) and taken.table_start is None
    return not taken.files and has_sampled(spark, stored, reader)


def check_can_go_on(spark: SparkSession, stored: Snapshot, reader: Reader, schema: InputSchema, is_frame: bool) -> None:
    """Refuse a stream that would read the rows of a sample again, or could not join their groups."""
    if reader.format == "kafka" and schema.shape.group_by and not schema.timing.session_gap:
        raise InputError(
            "the lines of a group may come in several micro-batches, and a topic cannot be read again to join them. "
            f"Add {option('time_col')} and {option('session_gap')}, the longest pause within a group."
        )
    tally = stored.sample.tally
    if not (tally.rows or tally.late_rows) or not has_sampled(spark, stored, reader):
        return
    remedy = f"Use a new {option('state')}, and the stream takes all the input."
    if schema.timing.session_gap and not reader.has_own_start:
        raise StateError(
            f"the state was sampled from {reader.location}, which ended every session, so those that later lines "
            f"carry on would count twice. {remedy}"
        )
    if reader.format == "files":
        # Spark itself reads the files of a catalog's table, so none can be left out of a batch.
        knows_place = stored.taken.files is not None and reader.folder is None
    else:
        knows_place = stored.taken.table_start is not None
    if not reader.has_own_start and (is_frame or not knows_place):
        raise StateError(
            f"the state has rows of {reader.location} already, and this stream would count them again. {remedy} Or "
            "have it begin after them, with a folder of later files, or its reader's startingOffsets or "
            "startingVersion."
        )
