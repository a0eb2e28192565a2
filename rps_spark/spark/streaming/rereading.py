"""A stream's input as it stands at one moment, of which a rebuild reads all or some periods."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.errors import InputError, StateError
from rps_spark.local.engine import LocalEngine
from rps_spark.option_names import option
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.phrases import counted
from rps_spark.reading.files.listing import list_files, readable
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.sources.files import FileReader, chosen
from rps_spark.spark.sources.inputs import open_source
from rps_spark.spark.sources.pushdown import within_spans
from rps_spark.spark.sources.scans import Source
from rps_spark.spark.streaming.changes import Bounds
from rps_spark.spark.streaming.readers import Reader, for_bounded_read
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.taken import FileStatus, Taken
from rps_spark.storage.file_system import Entry
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import full_name
from rps_spark.tasks.file_periods import periods_of_files
from rps_spark.tasks.options import Options
from rps_spark.values.times import time_values

# The driver reads so much itself, where a job would take longer to start.
_MOST_BYTES_ON_DRIVER = 16 << 20


@dataclass(frozen=True)
class TableAsItStands:
    """One version of a table."""

    spark: SparkSession
    reader: Reader
    version: int | None

    def source(self, state: Snapshot, periods: Collection[int] | None) -> Source:
        """Open the table, with at least the lines of these periods."""
        options = for_bounded_read(self.reader.options)
        if self.version is not None:
            options["versionAsOf"] = str(self.version)
        source = open_source(self.spark, [self.reader.location], state.schema, options)
        assert source
        calendar = state.sample.settings.calendar
        if periods is None or calendar is None:
            return source
        return within_spans(source, state.ledger.spans_of(periods, calendar))

    def covers(self, source: str, read: Source) -> bool:
        """Tell whether the bad rows with no time from a source are `read` again or are gone, as a table's all are."""
        return True

    def is_all_in(self, taken: Taken) -> bool:
        """Tell whether a state that has taken this much has nothing left for a stream."""
        return True


@dataclass(frozen=True)
class FilesAsTheyStand:
    """The files that a state's record has, of those that are `present`.

    dropped: those whose rows are to go.
    fresh: those that are read whatever their periods, since their bad rows with no time have not been kept yet.
    """

    spark: SparkSession
    reader: Reader
    present: dict[str, Entry]
    dropped: Collection[str] = ()
    fresh: Collection[str] = ()

    @staticmethod
    def listed(spark: SparkSession, reader: Reader) -> "FilesAsTheyStand":
        files = chosen(list_files([reader.location], file_systems_for(spark), skip_missing=True), reader.options)
        in_full = (file._replace(name=full_name(file.name)) for file in files)
        return FilesAsTheyStand(spark, reader, {file.name: file for file in in_full})

    def source(self, state: Snapshot, periods: Collection[int] | None) -> Source:
        """Open the files that have lines in these periods, or all. Refuse if one has been cleared away."""

        def is_needed(name: str, status: FileStatus) -> bool:
            if periods is None or status.periods is None or name in self.fresh:
                return status.size != 0
            return any(state.ledger.place_of(period) in periods for period in status.periods)

        names = sorted(name for name, status in (state.taken.files or {}).items() if is_needed(name, status))
        files = [self.present.get(name) or Entry(name, 0, False, LocalFileSystem()) for name in names]
        files = files_that_may_pass(sorted(files, key=lambda file: not file.size), state.schema)
        if lost := [file.name for file in files if not file.size]:
            others = f" and of {counted(len(lost) - 1, 'other file')}" if len(lost) > 1 else ""
            raise LostRows(
                f"To read those again would lose the rows of {lost[0]}{others}, which the input no longer has. Put "
                f"them back, or run once with {option('rebuild', True)} to go on without them."
            )
        return FileReader(self.spark, state.schema, for_bounded_read(self.reader.options), is_streaming=True).source(
            files
        )

    def covers(self, source: str, read: Source) -> bool:
        """Tell whether the bad rows with no time from a source are `read` again or are gone."""
        return full_name(source) in {*self.dropped, *(file.name for file in read.files)}

    def is_all_in(self, taken: Taken) -> bool:
        """Tell whether a state that has taken this much has nothing left for a stream."""
        return self.present.keys() <= (taken.files or {}).keys()


AsItStands = TableAsItStands | FilesAsTheyStand


class LostRows(StateError):
    """A rebuild would need files that have been cleared away."""


def periods_of(spark: SparkSession, files: Sequence[Entry], state: Snapshot, reader: Reader) -> dict[str, list[int]]:
    """Find the periods of some files' lines, if the state has periods. A file that its condition rules out has none."""
    schema = state.schema
    if not (state.sample.settings.period and schema.timing.time_col):
        return {}
    wanted = files_that_may_pass(readable(files), schema)
    options = Options(state.sample.settings, schema)
    found: dict[str, list[int]] = {}
    if schema.format in LOCAL_FORMATS and sum(file.size for file in wanted) <= _MOST_BYTES_ON_DRIVER:
        # A file that cannot be read is refused or set aside in its turn.
        for file in wanted:
            with suppress(InputError):
                found |= periods_of_files(LocalEngine(options, [file]))
    elif wanted:
        source = FileReader(spark, schema, for_bounded_read(reader.options), is_streaming=True).source(wanted)
        found = periods_of_files(SparkEngine(source, options))
    ruled_out = {file.name for file in files} - {file.name for file in wanted}
    return {name: [] for name in ruled_out} | found


def periods_within(bounds: Bounds | None, state: Snapshot) -> set[int] | None:
    """Return the periods between the bounds that a table's log gives, or None if that cannot be told."""
    calendar = state.sample.settings.calendar
    name = state.schema.timing.time_col
    if bounds is None or calendar is None or name is None:
        return None
    conventions = state.schema.conventions(name)
    if "%" in (conventions.time_format or "") and any(low != high for low, high in bounds):
        return None
    cells = pa.array([str(value) for pair in bounds for value in pair], pa.string())
    times = time_values(cells, name, conventions)[0].reshape(-1, 2)
    if not np.isfinite(times).all():
        return None
    periods = set()
    for first, last in set(map(tuple, calendar.periods_of(times.ravel()).reshape(-1, 2).tolist())):
        places = state.ledger.places_between(first, last)
        if places is None:
            return None
        periods |= places
    return periods
