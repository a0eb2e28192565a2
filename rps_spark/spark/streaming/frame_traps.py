"""Refuse a user's streaming frame whose reader would lose rows, or count some that are none, without a word.

`rps stream` sets its readers up itself. A frame's cannot be changed, so each refusal names the option to give.
"""

import os
from collections.abc import Sequence
from contextlib import suppress

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.errors import InputError
from rps_spark.reading.files.listing import is_sink
from rps_spark.reading.files.parquet import open_parquet
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.spark.sources.files import chosen, reader_option
from rps_spark.spark.sources.frames import CHANGE_TYPE
from rps_spark.spark.streaming.readers import UNREACHABLE, Reader
from rps_spark.spark.streaming.table_versions import IcebergTable
from rps_spark.state.file_changes import root_of
from rps_spark.state.snapshot import Snapshot
from rps_spark.storage.file_system import Entry, at_once
from rps_spark.storage.globs import Glob

_SPARKS_MAX_FILE_AGE = 7 * 86_400_000


def check_reader(frame: DataFrame, reader: Reader, schema: InputSchema, is_new: bool) -> None:
    """Refuse the reader of a table or a topic if its defaults are unsafe here."""

    def lacks(*names: str) -> bool:
        return all(reader_option(reader.options, name) is None for name in names)

    if reader.format == "kafka" and lacks("kafka.isolation.level"):
        raise _unsafe("would count the messages of aborted transactions", "kafka.isolation.level", "read_committed")
    cuts_groups = schema.shape.group_by and not schema.timing.session_gap
    if reader.format == "delta" and cuts_groups and lacks("maxFilesPerTrigger", "maxBytesPerTrigger"):
        raise _unsafe(
            "would cut a commit after 1,000 files, and its groups with it", "maxFilesPerTrigger", "2147483647"
        )
    if reader.is_change_feed and CHANGE_TYPE not in frame.columns:
        raise InputError(
            f"the DataFrame reads a change feed, whose deleted rows would count. Keep its column {CHANGE_TYPE!r}."
        )
    starts_at_oldest = reader.format == "iceberg" and is_new and not reader.has_own_start
    if starts_at_oldest and IcebergTable(frame.sparkSession, reader.location).has_expired_snapshots():
        raise InputError(
            f"{reader.location} has expired snapshots, whose rows a stream would never get. Use rps stream, which "
            "takes the table as it stands. For its later rows alone, give the reader 'stream-from-timestamp'."
        )


def check_files(spark: SparkSession, reader: Reader, snapshot: Snapshot, new: Sequence[Entry]) -> None:
    """Refuse files that Spark's reader would pass over, or read as nulls. `new` are those of the batch in hand."""
    glob = reader.glob(spark)
    if glob is None:
        return
    taken = snapshot.taken.files or {}
    listed = [file for file in _listed(spark, glob, reader) if file.size > 0]
    earlier = max((file for file in listed if file.name in taken), key=lambda file: file.modified, default=None)
    _check_parquet_columns([file for file in new if glob.takes(file.name)], earlier, snapshot.schema)
    delivered = {*taken, *(file.name for file in new)}
    waiting = [file for file in listed if file.name not in delivered]
    # An option that the user has set is a choice.
    if reader_option(reader.options, "recursiveFileLookup") is None and (file := _passed_over(waiting, listed, glob)):
        raise _unsafe(f"may pass over {file.name}, for the folder that it lies in", "recursiveFileLookup", "true")
    if reader_option(reader.options, "maxFileAge") is None and waiting:
        newest = max((status.modified for name, status in taken.items() if glob.takes(name)), default=0)
        oldest = min(waiting, key=lambda file: file.modified)
        if oldest.modified < newest - _SPARKS_MAX_FILE_AGE:
            raise _unsafe(f"would drop {oldest.name}, which is a week older than the newest", "maxFileAge", "36500d")


def _listed(spark: SparkSession, glob: Glob, reader: Reader) -> list[Entry]:
    with suppress(*UNREACHABLE):
        file_system = file_systems_for(spark)(glob.base)
        # Spark goes by a sink's log, which a listing does not show.
        files, _ = (not is_sink(glob, file_system) and glob.walk(file_system)) or ([], {})
        return chosen(files, reader.options)
    return []


def _passed_over(waiting: Sequence[Entry], listed: Sequence[Entry], glob: Glob) -> Entry | None:
    """Return a file that Spark may not find. It reads a folder's own files or its partition folders, and no others."""
    depth = glob.base.count("/") + len(glob.parts)
    folders = {os.path.dirname(file.name) for file in listed}
    mixed = folders & {root_of(folder) for folder in folders if folder.count("/") > depth and root_of(folder) != folder}
    roots = ((file, root_of(os.path.dirname(file.name))) for file in waiting)
    return next((file for file, root in roots if root.count("/") > depth or root in mixed), None)


def _check_parquet_columns(files: Sequence[Entry], earlier: Entry | None, schema: InputSchema) -> None:
    """Refuse a Parquet file that lacks a column in use which another one has. Spark would give nulls for it."""
    files = [file for file in (*files, earlier) if file and file.size and file.name.endswith(".parquet")]
    if len(files) < 2:
        return
    columns = at_once(files[0].file_system, _column_names, files)
    in_use = {caseless(name.partition(".")[0]) for name in (*schema.named_columns, "items", "sequence")}
    wanted = set().union(*columns) if schema.plain.takes_all_columns else in_use & set().union(*columns)
    for file, own in zip(files, columns, strict=True):
        if file is not earlier and (missing := sorted(wanted - own)):
            raise InputError(
                f"{file.name} has no column {missing[0]!r}, which other files have, and Spark would give nulls for "
                "it. Write the file again with that column. If its rows are not wanted, put an empty file there."
            )


def _column_names(file: Entry) -> set[str]:
    with file.open() as raw, open_parquet(raw, file.name) as parquet:
        return set(map(caseless, parquet.schema_arrow.names))


def _unsafe(trap: str, name: str, value: str) -> InputError:
    return InputError(f"the DataFrame's reader {trap}. Give it .option({name!r}, {value!r}).")
