"""Open what an earlier command has stored: a state folder or a patterns file."""

import os
from typing import NamedTuple

from rps_spark.answers.lazy_spark import EngineChoice, LazySpark
from rps_spark.answers.sketch_tables import sketches_in
from rps_spark.answers.spans import of_time
from rps_spark.cluster.locations import is_on_hdfs
from rps_spark.errors import InputError
from rps_spark.options.time_range import ALL_TIME, TimeRange
from rps_spark.reading.chunks import Origin
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.stored_patterns import from_table, read_patterns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import listed
from rps_spark.state.keyed import passing_keys, tests_only_keys, whole
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.storage.paths import local_path
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable, TableKind, tabulate


class StoredPatterns(NamedTuple):
    """The patterns of a file or a state, and for a state also the snapshot behind them."""

    table: PatternTable
    state: Snapshot | None = None

    @staticmethod
    def of(stored: PatternTable | Snapshot) -> "StoredPatterns":
        """Take a file as it is, and a state as one sample of the rows of all its keys."""
        if isinstance(stored, PatternTable):
            return StoredPatterns(stored)
        state = whole(stored)
        return StoredPatterns(tabulate(state.sample), state)


def open_stored(location: str, spark: LazySpark, asked: TimeRange = ALL_TIME) -> PatternTable | Snapshot:
    """Read a state, or the patterns of a file or of a folder of Parquet files."""
    stored = open_patterns_or_rules(location, spark, asked)
    if isinstance(stored, PatternTable) and stored.kind is TableKind.RULES:
        raise InputError(f"{location} holds rules, not patterns. Give a state or a patterns file.")
    return stored


def with_keys_where(stored: PatternTable | Snapshot, where: str | None, location: str) -> PatternTable | Snapshot:
    """Return a state with only the keys that pass a condition, if there is one."""
    if where is None:
        return stored
    if isinstance(stored, PatternTable) or not stored.schema.by:
        raise InputError(f"--where chooses among the keys of a state, and {location} has none. Leave it out.")
    asked = InputSchema.of(where=where, time_zone=stored.schema.timing.time_zone)
    if not tests_only_keys(stored.schema, asked):
        raise InputError(f"--where chooses among the keys here, so it may only name {listed(stored.schema.by)}.")
    chosen = passing_keys(stored, asked)
    if not chosen.keys.entries:
        raise InputError(f"no key of {location} passes --where. rps show lists those that it has.")
    return chosen


def open_patterns_or_rules(location: str, spark: LazySpark, asked: TimeRange = ALL_TIME) -> PatternTable | Snapshot:
    """Read a file of results, or the sample of the time that is `asked` for from a state or a table of sketches."""
    if sketches := sketches_in(location, spark, EngineChoice(), InputSchema()):
        return of_time(sketches, asked)
    path = local_path(location)
    suffix = os.path.splitext(location)[1][1:].lower()
    is_file = suffix in WRITERS
    if path is not None and os.path.exists(path):
        is_file = os.path.isfile(path)
    may_be_folder = not is_file or suffix == "parquet"
    is_folder_of_results = may_be_folder and _holds_parquet(location, spark)
    if not (is_folder_of_results or is_file):
        return of_time(Store(spark.open_folder(location)), asked)
    if asked:
        raise InputError(f"{asked.given} asks a state with periods, and {location} is a file of results. Leave it out.")
    return _read_parquet_folder(location, spark) if is_folder_of_results else _read_file(location, spark)


def _read_file(location: str, spark: LazySpark) -> PatternTable:
    folder, name = os.path.split(location)
    data = spark.open_folder(folder or ".").read(name)
    if data is None:
        raise InputError(f"{location}: there is no such file. Check the path.")
    return read_patterns(data, location)


def _holds_parquet(location: str, spark: LazySpark) -> bool:
    """Tell whether a location is a folder of Parquet files, as Spark writes MLlib's results."""
    # A URI for pyarrow may end in settings, which only a folder of states honours.
    if local_path(location) is None and not is_on_hdfs(location):
        return False
    storage = spark.file_system_of(location)
    entry = storage.entry(local_path(location) or location)
    if entry is None or not entry.is_folder:
        return False
    return any(file.name.endswith(".parquet") for file in storage.entries(entry.name))


def _read_parquet_folder(location: str, spark: LazySpark) -> PatternTable:
    import pyarrow.parquet

    tables = []
    for file in list_files([location], spark.file_system_of):
        with file.open() as raw:
            tables.append(pyarrow.parquet.ParquetFile(raw).read())
    return from_table(pyarrow.concat_tables(tables), Origin(location, "row {}"))
