"""Files as a stream. Spark only finds the new ones and logs their names; each batch is then read as bounded input."""

import os
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import file_systems_for, spark_location, with_host
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.files.commit_markers import has_transaction, uncommitted, without_dead_files
from rps_spark.reading.files.dead_files import in_sink, refuse_dead_files
from rps_spark.reading.files.listing import existing, is_sink, readable
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.resources import chosen_setting
from rps_spark.spark.sources.files import EVERY_FILE, UNCHECKED_FILES, FileReader, chosen, is_on
from rps_spark.spark.sources.inputs import ANY_FILE_AGE
from rps_spark.spark.sources.loading import FEW_FILES
from rps_spark.spark.sources.scans import Source
from rps_spark.storage.file_system import Entry, FileSystem, at_once
from rps_spark.storage.globs import ANY_DEPTH, Glob
from rps_spark.storage.paths import full_name, host_of

CHOSEN_FOR_BATCH = "Spark has chosen it for the batch in hand, and would not read it later"
_HADOOP_MAGIC = re.compile(r"[\\*?[\]{}]")
_LONGEST_WRITE_SECONDS = 86_400


@dataclass(frozen=True)
class FileBatches:
    """Micro-batches whose rows are read from the files that Spark has logged for each."""

    glob: Glob
    options: Mapping[str, str]

    def source(self, frame: DataFrame, names: Sequence[str], files: Sequence[Entry], schema: InputSchema) -> Source:
        """Return the rows of some `files`, which are among the `names` that Spark logged for a batch."""
        taken = files_that_may_pass(readable(files), schema)
        # Loading many files would list each again. The batch has the small ones, and serves if it has no others.
        is_batch_all_input = [file.name for file in files] == sorted(names) and not schema.condition
        small_files = frame if is_batch_all_input and len(taken) > FEW_FILES else None
        return FileReader(frame.sparkSession, schema, self.options, True, small_files=small_files).source(taken)

    def files(self, spark: SparkSession, names: Sequence[str]) -> list[Entry]:
        """Return the input among a batch's files. Refuse the batch if one is gone."""
        base = self.glob.base
        file_system = file_systems_for(spark)(base)
        from_sink = is_sink(self.glob, file_system)
        names = sorted(filter(self.glob.takes, [in_sink(base, name) for name in names] if from_sink else names))
        files = existing(names, file_system, is_on(self.options, "ignoreMissingFiles"), CHOSEN_FOR_BATCH)
        if not from_sink:
            refuse_dead_files(files, file_system, {}, below=base)
        return chosen(_emptied_if_dead(files, file_system), self.options)


def _emptied_if_dead(files: list[Entry], file_system: FileSystem) -> list[Entry]:
    """Take the files that Databricks has replaced or given up for empty. Refuse one that it is still writing."""
    folders = sorted({os.path.dirname(file.name) for file in files if has_transaction(file.name)})
    listed = dict(zip(folders, at_once(file_system, file_system.entries, folders), strict=True))
    started = {name: marker for entries in listed.values() for name, marker in uncommitted(entries).items()}
    for file in files:
        if (
            file.size
            and file.name in started
            and time.time() - started[file.name].modified / 1000 < _LONGEST_WRITE_SECONDS
        ):
            raise InputError(
                f"{file.name} is not committed yet, as {started[file.name].name} shows. Run again once it is. If its "
                "write has failed, put an empty file there."
            )
    live = {file.name for file in without_dead_files(files, listed)}
    return [file if file.name in live else file._replace(size=0) for file in files]


def watch_files(
    spark: SparkSession, location: str, options: Mapping[str, str], state: str
) -> tuple[DataFrame, FileBatches]:
    file_system = file_systems_for(spark)(location)
    glob = Glob.of(with_host(location, spark), file_system).in_full()
    watched = _watched(glob, file_system)
    if is_sink(glob, file_system) and _HADOOP_MAGIC.search(glob.base):
        raise InputError(
            f"{location}: Spark ignores the log of a stream's output whose path looks like a glob. Rename it."
        )
    if watched.takes(full_name(state) + "/snapshots"):
        raise InputError(
            f"{option('state', state)} lies within {watched.base}, where Spark looks for new files. Move it."
        )
    pattern = os.path.join(_HADOOP_MAGIC.sub(r"\\\g<0>", spark_location(watched.base)), *watched.parts)
    defaults = {**ANY_FILE_AGE, **EVERY_FILE, **UNCHECKED_FILES, "recursiveFileLookup": "true"}
    reader = spark.readStream.format("binaryFile").options(**{**defaults, **options})
    frame = reader.schema("path string, modificationTime timestamp, length long, content binary").load(pattern)
    return frame, FileBatches(glob, options)


def _watched(glob: Glob, file_system: FileSystem) -> Glob:
    """Return `glob`, or a folder around it where Hadoop's globs fall short: they have no **, and fail at a colon."""
    base = glob.base
    host = host_of(glob.base)
    has_colon = ":" in base.removeprefix(host)
    if glob.parts and not has_colon and ANY_DEPTH not in glob.parts:
        _, listed = glob.walk(file_system) or ([], {})
        if not any(":" in entry.name.removeprefix(host) for entries in listed.values() for entry in entries):
            return glob
    while has_colon and _HADOOP_MAGIC.search(base):
        base = os.path.dirname(base)
    return Glob(base)


def files_of_frame(spark: SparkSession, names: Sequence[str]) -> list[Entry]:
    """Return a batch's files, and refuse it if one has gone. Spark would give no rows for it, and no error either.

    Those that only the user's own reader can reach are left out.
    """
    files = []
    skips_missing = bool(names) and chosen_setting(spark, "spark.sql.files.ignoreMissingFiles") == "true"
    for _, some in groupby(sorted(names), key=host_of):
        files += _reachable(spark, list(some), skips_missing)
    return files


def _reachable(spark: SparkSession, names: list[str], skips_missing: bool) -> list[Entry]:
    try:
        file_system = file_systems_for(spark)(names[0])
    except (InputError, Py4JError):
        return []
    with suppress(OSError, Py4JError):
        return existing(names, file_system, skips_missing, CHOSEN_FOR_BATCH)
    return []
