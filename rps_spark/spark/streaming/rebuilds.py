"""Work out what a rebuild reads: which version of a table or which files, and which periods."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.spark.sources.inputs import with_table_format
from rps_spark.spark.streaming.changes import InputChanged, TableChange
from rps_spark.spark.streaming.inputs import inferred_from
from rps_spark.spark.streaming.readers import Reader
from rps_spark.spark.streaming.rereading import (
    AsItStands,
    FilesAsTheyStand,
    TableAsItStands,
    periods_of,
    periods_within,
)
from rps_spark.spark.streaming.table_versions import table_of
from rps_spark.state.file_changes import FileChange
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.taken import Taken
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.updating import SplitGroups


class RebuildPlan(NamedTuple):
    """A rebuild that is about to run.

    state: as it is, but with the record of the input that it will have afterwards.
    touched: the periods in which lines have changed, or None to read all.
    """

    state: Snapshot
    input: AsItStands
    touched: set[int] | None
    cause: str
    is_asked_for: bool = False


def for_change(spark: SparkSession, state: Snapshot, reader: Reader, changed: InputChanged) -> RebuildPlan:
    """Plan the rebuild that takes in a change. Other new files are left to the stream."""
    change = changed.change
    if isinstance(change, TableChange):
        plan = _of_table(spark, state, reader, change.version, changed.cause)
        return plan._replace(touched=periods_within(change.bounds, state))
    return _of_files(spark, state, reader, change, changed.cause)


def for_all(spark: SparkSession, state: Snapshot, reader: Reader) -> RebuildPlan:
    """Plan the rebuild that a user has asked for, which knows nothing of what the state has taken."""
    state = replace(state, taken=Taken(rebuilds=state.taken.rebuilds))
    cause = f"{option('rebuild', True)} was given"
    if table := table_of(spark, reader):
        state = replace(state, schema=with_table_format([reader.location], state.schema, file_systems_for(spark)))
        return _of_table(spark, state, reader, table.current_version(), cause)._replace(is_asked_for=True)
    input = FilesAsTheyStand.listed(spark, reader)
    files = list(input.present.values())
    schema = inferred_from(files_that_may_pass(files, state.schema), state.schema)
    if not files or schema is None:
        raise InputError(
            f"{reader.location} has no rows to rebuild from. For an empty state, use a new {option('state')}."
        )
    return RebuildPlan(
        replace(state, schema=schema, taken=state.taken.with_files(files)), input, None, cause, is_asked_for=True
    )


def for_split_groups(
    spark: SparkSession, state: Snapshot, reader: Reader, split: SplitGroups, files: Sequence[Entry]
) -> RebuildPlan:
    """Plan the rebuild that joins a micro-batch's lines to their groups. The state's record has its `files` already."""
    if reader.format == "files":
        input = replace(FilesAsTheyStand.listed(spark, reader), fresh={file.name for file in files})
        return RebuildPlan(state, input, split.periods, str(split))
    return RebuildPlan(state, TableAsItStands(spark, reader, state.taken.version), split.periods, str(split))


def _of_table(spark: SparkSession, state: Snapshot, reader: Reader, version: int | None, cause: str) -> RebuildPlan:
    table = table_of(spark, reader)
    assert table
    taken = replace(state.taken, table_start=version, version=version, table_id=table.id(), skips_counted_to=None)
    return RebuildPlan(replace(state, taken=taken), TableAsItStands(spark, reader, version), None, cause)


def _of_files(
    spark: SparkSession, state: Snapshot, reader: Reader, changes: Sequence[FileChange], cause: str
) -> RebuildPlan:
    before = state.taken.files or {}
    dropped = {change.name for change in changes}
    input = replace(FilesAsTheyStand.listed(spark, reader), dropped=dropped)
    folders = {os.path.dirname(change.successor) for change in changes if change.successor}
    fresh = [
        file
        for name, file in input.present.items()
        if name in dropped or (name not in before and os.path.dirname(name) in folders)
    ]
    periods = periods_of(spark, fresh, state, reader)
    taken = state.taken.without_files(dropped).with_files(fresh, periods)
    # A file that was empty had no lines.
    old = [before[name].periods for name in dropped if name in before and before[name].size]
    known = [*old, *(periods.get(file.name) for file in fresh)]
    touched = None if None in known else {period for own in known for period in own or ()}
    input = replace(input, fresh={file.name for file in fresh})
    return RebuildPlan(replace(state, taken=taken), input, touched, cause)
