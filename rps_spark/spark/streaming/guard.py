"""Hold a stream's input against what its state has taken: before a run, with each batch, and while it waits."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.phrases import counted
from rps_spark.reading.files.listing import is_sink
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.spark.sources.files import chosen, is_on, reader_option
from rps_spark.spark.streaming.folder_listing import FolderListing
from rps_spark.spark.streaming.frame_traps import check_files
from rps_spark.spark.streaming.readers import Reader
from rps_spark.spark.streaming.table_versions import table_of
from rps_spark.state.checkpoint import logged_files, table_version
from rps_spark.state.file_changes import FileChange, replaced_files, rewritten_files, root_of, touched_files
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.state.taken import UNKNOWN, FileStatus
from rps_spark.storage.file_system import Entry
from rps_spark.storage.globs import Glob
from rps_spark.storage.local import LocalFileSystem

_SKIPPING_OPTIONS = (
    "skipChangeCommits",
    "ignoreChanges",
    "ignoreDeletes",
    "ignoreFileDeletion",
    "streaming-skip-overwrite-snapshots",
    "streaming-skip-delete-snapshots",
)


@dataclass(frozen=True)
class InputGuard:
    """Refuses what would count rows twice or lose them, and counts the changes that the user has had passed over."""

    readers: tuple[Reader, ...]
    on_change: str
    is_frame: bool = False
    """Whether the readers are those of a user's frame, which rps_spark has not set up."""

    def __post_init__(self) -> None:
        if self.on_change not in ("fail", "ignore"):
            raise InputError(f"{option('on_change', self.on_change)} is unknown. Choose fail or ignore.")

    def before_run(self, spark: SparkSession, store: Store, snapshot: Snapshot) -> Snapshot:
        """Check all that is there, before Spark plans a batch. Return the same snapshot unless it has to be amended."""
        listing = self._listing(spark)
        files = [file for reader, glob in self._globs(spark) for file in chosen(listing.walk(glob), reader.options)]
        if snapshot.taken.files is None:
            snapshot = _with_logged_files(snapshot, store, listing)
        snapshot = self._checked(spark, snapshot, files, listing)
        self._check_frames_files(spark, snapshot, [])
        return self._with_skipped_commits(spark, store, snapshot, snapshot.cursor.batch_id if snapshot.cursor else -1)

    def admit(
        self, spark: SparkSession, store: Store, snapshot: Snapshot, files: Sequence[Entry], batch_id: int
    ) -> tuple[Snapshot, list[Entry]]:
        """Check a batch's files. Return the snapshot with them recorded, and those that it had not taken before."""
        taken = snapshot.taken.files or {}
        new = [file for file in files if file.name not in taken]
        if files:
            snapshot = self._checked(spark, snapshot, files, self._listing(spark))
            self._check_frames_files(spark, snapshot, new)
            snapshot = replace(snapshot, taken=snapshot.taken.with_files(new))
        return self._with_skipped_commits(spark, store, snapshot, max(batch_id - 1, 0)), new

    def _check_frames_files(self, spark: SparkSession, snapshot: Snapshot, new: Sequence[Entry]) -> None:
        if self.is_frame:
            for reader in self.readers:
                check_files(spark, reader, snapshot, new)

    def _listing(self, spark: SparkSession) -> FolderListing:
        own = [glob.base for reader, glob in self._globs(spark) if not (self.is_frame or reader.folder)]
        return FolderListing(file_systems_for(spark), own)

    def _globs(self, spark: SparkSession) -> list[tuple[Reader, Glob]]:
        return [(reader, glob) for reader in self.readers if (glob := reader.glob(spark))]

    def _checked(
        self, spark: SparkSession, snapshot: Snapshot, files: Sequence[Entry], listing: FolderListing
    ) -> Snapshot:
        """Refuse any change to the files that were taken, or under `ignore` return the snapshot that is past it."""
        taken = snapshot.taken.files
        if not taken:
            return snapshot
        new = [file for file in files if file.name not in taken]
        new_folders = {os.path.dirname(file.name) for file in new}
        listing.look_into({*map(os.path.dirname, taken), *new_folders, *map(root_of, new_folders)})
        if touched := touched_files(taken, listing.files):
            snapshot = replace(snapshot, taken=snapshot.taken.with_files(touched))
        changes = self._changes(spark, snapshot, new, listing)
        if not changes:
            return snapshot
        if self.on_change == "fail":
            raise _refusal(changes)
        names = {change.name for change in changes}
        rewritten = [listing.files[name] for name in sorted(names) if name in listing.files]
        as_now = snapshot.taken.without_files(names).with_files(rewritten)
        return _counting(replace(snapshot, taken=as_now), ignored_changes=len(names))

    def _changes(
        self, spark: SparkSession, snapshot: Snapshot, new: list[Entry], listing: FolderListing
    ) -> list[FileChange]:
        """Return the changes among the files whose rows count."""
        taken = snapshot.taken.files or {}
        taken = {name: status for name, status in taken.items() if name.rpartition("/")[0] in listing.folders}
        globs = self._globs(spark)
        changes = [
            change
            for change in rewritten_files(taken, listing.files)
            # A sample may have taken older files that this stream does not follow.
            if not globs or any(glob.takes(change.name) for _, glob in globs)
        ]
        if not any(_clears_its_files(reader, glob, listing) for reader, glob in globs):
            changes += replaced_files(taken, listing.files, new)
        # A change does not matter in a folder that the condition rules out.
        probes = [
            listing.files.get(change.name) or Entry(change.name, 0, False, LocalFileSystem()) for change in changes
        ]
        passing = {file.name for file in files_that_may_pass([*new[:1], *probes], snapshot.schema)}
        return [change for change in changes if change.name in passing]

    def _with_skipped_commits(self, spark: SparkSession, store: Store, snapshot: Snapshot, batch_id: int) -> Snapshot:
        """Count the commits that a reader's options pass over, from where the stream stood after a batch."""
        reader = next((each for each in self.readers if any(is_on(each.options, n) for n in _SKIPPING_OPTIONS)), None)
        table = reader and table_of(spark, reader)
        if not reader or not table:
            return snapshot
        taken = snapshot.taken
        version = taken.skips_counted_to
        if version is None:
            has_no_batch = not (snapshot.cursor and snapshot.cursor.query_id)
            is_own_table = bool(snapshot.cursor) or not reader.names.isdisjoint(taken.sampled_from)
            is_at_start = taken.table_start is not None and has_no_batch and is_own_table
            version = taken.table_start if is_at_start else table_version(store, batch_id)
        if version is None:
            return snapshot
        skipped, counted_to = table.changes_after(version)
        if not skipped and taken.skips_counted_to in (None, counted_to):
            return snapshot
        return _counting(replace(snapshot, taken=replace(taken, skips_counted_to=counted_to)), skipped_commits=skipped)


def _with_logged_files(snapshot: Snapshot, store: Store, listing: FolderListing) -> Snapshot:
    """Give a state of an earlier format the files in Spark's log, as they are now.

    The log's times cannot serve, since a file that was refused may have been corrected before it was counted.
    """
    names = logged_files(store, snapshot.cursor.batch_id) if snapshot.cursor else []
    listing.look_into(map(os.path.dirname, names))
    statuses = {name: FileStatus(file.size, file.modified) for name, file in listing.files.items()}
    files = {name: statuses.get(name, UNKNOWN) for name in names}
    return replace(snapshot, taken=replace(snapshot.taken, files=files))


def _clears_its_files(reader: Reader, glob: Glob, listing: FolderListing) -> bool:
    """Tell whether a file that is gone was surely cleared away: Spark does that, or the folder is a sink."""
    is_cleaning = (reader_option(reader.options, "cleanSource") or "off").lower() != "off"
    return is_cleaning or is_sink(glob, listing.file_system_of(glob.base))


def _counting(snapshot: Snapshot, **counts: int) -> Snapshot:
    """Add to the counts of a snapshot's tally."""
    tally = snapshot.sample.tally
    tally = replace(tally, **{name: getattr(tally, name) + count for name, count in counts.items()})
    return replace(snapshot, sample=replace(snapshot.sample, tally=tally))


def _refusal(changes: list[FileChange]) -> StateError:
    others = len({change.name for change in changes}) - 1
    more = f", and {counted(others, 'more file has', 'more files have')} changed" if others else ""
    return StateError(
        f"{changes[0].cause}{more}. A sample cannot take a row back, so rows would be lost or count twice. Use a new "
        f"{option('state')}, which takes the input as it stands. Or run once with {option('on_change', 'ignore')}, "
        "which keeps all that was counted, adds the files with new names, and reads no file again."
    )
