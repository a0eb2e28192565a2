"""Hold a stream's input against what its state has taken: before a run, with each batch, and while it waits."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import SparkSession

from rps_spark.cluster.locations import file_systems_for
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice
from rps_spark.reading.files.listing import is_sink
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.spark.sources.files import chosen, is_on, reader_option
from rps_spark.spark.streaming.changes import InputChanged, or_ignore, why_no_rebuild
from rps_spark.spark.streaming.folder_listing import FolderListing
from rps_spark.spark.streaming.frame_traps import check_files
from rps_spark.spark.streaming.readers import Reader, is_batch_limit
from rps_spark.spark.streaming.table_versions import table_of
from rps_spark.state.checkpoint import TablePlace, batch_files, last_batch, logged_files, table_place
from rps_spark.state.file_changes import FileChange, Statuses, replaced_files, rewritten_files, root_of, touched_files
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Snapshot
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
    """Raises `InputChanged` where going on would count rows twice or lose them. It counts what the user has it skip."""

    readers: tuple[Reader, ...]
    on_change: str
    is_frame: bool = False
    """Whether the readers are those of a user's frame, which rps_spark has not set up."""

    def __post_init__(self) -> None:
        check_choice("on_change", self.on_change, ("rebuild", "fail", "ignore"))

    @property
    def own_reader(self) -> Reader | None:
        """The reader of INPUT, unless the rows come from a user's frame."""
        return None if self.is_frame else self.readers[0]

    def refusal(self, state: Snapshot) -> str | None:
        """Say why a change to a state's rows does not lead to a rebuild, or return None if it does."""
        return why_no_rebuild(state, self.own_reader, self.on_change)

    def before_run(self, spark: SparkSession, store: Store, snapshot: Snapshot) -> tuple[Snapshot, Statuses]:
        """Check all that is there, before Spark plans a batch.

        Return the same snapshot unless it has to be amended, and the files that have been cleared away or put back.
        """
        listing = self._listing(spark)
        files = [file for reader, glob in self._globs(spark) for file in chosen(listing.walk(glob), reader.options)]
        if snapshot.taken.files is None:
            snapshot = _with_logged_files(snapshot, store, listing)
        snapshot = self._checked(spark, snapshot, files, listing, _planned_files(store, snapshot))
        self._check_frames_files(spark, snapshot, [])
        self._check_table(spark, store, snapshot)
        last = snapshot.cursor.batch_id if snapshot.cursor else BEFORE_FIRST_BATCH
        return self._with_skipped_commits(spark, store, snapshot, last), _cleared_files(snapshot, listing)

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
        if place := table_place(store, batch_id):
            snapshot = replace(snapshot, taken=replace(snapshot.taken, version=place.version))
        return self._with_skipped_commits(spark, store, snapshot, max(batch_id - 1, 0)), new

    def _check_table(self, spark: SparkSession, store: Store, snapshot: Snapshot) -> None:
        """Raise for a table that has had more than appends, unless its reader's options say what to do then."""
        reader = self.own_reader
        table = reader and not reader.is_change_feed and not _skips_commits(reader) and table_of(spark, reader)
        if not reader or not table:
            return
        taken = snapshot.taken
        is_followed = bool(snapshot.cursor and snapshot.cursor.query_id)
        place = table_place(store, snapshot.cursor.batch_id) if snapshot.cursor and is_followed else None
        if place is None and taken.table_start is not None and _is_own(snapshot, reader):
            place = TablePlace(taken.table_start, taken.table_id)
        if place is None:
            return
        if is_followed and any(map(is_batch_limit, reader.options)):
            place = place._replace(is_whole=False)
        time_col = snapshot.schema.timing.time_col if snapshot.sample.settings.period else None
        if change := table.change_since(place, time_col, is_followed):
            raise InputChanged(change, self.refusal(snapshot))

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
        self,
        spark: SparkSession,
        snapshot: Snapshot,
        files: Sequence[Entry],
        listing: FolderListing,
        planned: Sequence[str] = (),
    ) -> Snapshot:
        """Raise for a change to the files that were taken, or under `ignore` return the snapshot that is past it.

        `planned` are those that Spark has chosen for a batch that has yet to be taken.
        """
        taken = snapshot.taken.files or {}
        if not (taken or planned):
            return snapshot
        new = [file for file in files if file.name not in taken]
        new_folders = {os.path.dirname(file.name) for file in new}
        listing.look_into({*map(os.path.dirname, [*taken, *planned]), *new_folders, *map(root_of, new_folders)})
        if touched := touched_files(taken, listing.files):
            as_now = {file.name: taken[file.name]._replace(modified=file.modified) for file in touched}
            snapshot = replace(snapshot, taken=snapshot.taken.amended(as_now))
        # Spark would ask for them again. Where others have taken their place, a rebuild moves it on.
        lost = {name: UNKNOWN for name in planned if name not in taken and name not in listing.files}
        with_lost = snapshot if self.refusal(snapshot) else replace(snapshot, taken=snapshot.taken.amended(lost))
        changes = self._changes(spark, with_lost, new, listing)
        if not changes:
            return snapshot
        if self.on_change != "ignore":
            refusal = self.refusal(snapshot)
            if not refusal and any(each.successor and taken.get(each.name, UNKNOWN).is_cleared for each in changes):
                refusal = (
                    "An earlier run found that cleared away, so its rows may be meant to stay. To drop them, run once "
                    f"with {option('rebuild', True)}."
                )
            raise InputChanged(changes, refusal and f"{refusal} {or_ignore()}")
        names = {change.name for change in changes}
        rewritten = [listing.files[name] for name in sorted(names) if name in listing.files]
        past_them = snapshot.taken.without_files(names).with_files(rewritten)
        return _counting(replace(snapshot, taken=past_them), ignored_changes=len(names))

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
        reader = next(filter(_skips_commits, self.readers), None)
        table = reader and table_of(spark, reader)
        if not reader or not table:
            return snapshot
        taken = snapshot.taken
        version = taken.skips_counted_to
        if version is None:
            has_no_batch = not (snapshot.cursor and snapshot.cursor.query_id)
            if taken.table_start is not None and has_no_batch and _is_own(snapshot, reader):
                version = taken.table_start
            elif place := table_place(store, batch_id):
                version = place.version
        if version is None:
            return snapshot
        skipped, counted_to = table.changes_after(version)
        if not skipped and taken.skips_counted_to in (None, counted_to):
            return snapshot
        return _counting(replace(snapshot, taken=replace(taken, skips_counted_to=counted_to)), skipped_commits=skipped)


def _skips_commits(reader: Reader) -> bool:
    return any(is_on(reader.options, name) for name in _SKIPPING_OPTIONS)


def _is_own(snapshot: Snapshot, reader: Reader) -> bool:
    """Tell whether the table that a state has taken is the one that a reader reads."""
    return bool(snapshot.cursor) or not reader.names.isdisjoint(snapshot.taken.sampled_from)


def _planned_files(store: Store, snapshot: Snapshot) -> list[str]:
    """Return the files that Spark has chosen for a batch that the snapshot does not have yet."""
    planned = last_batch(store, "offsets")
    is_pending = planned > (snapshot.cursor.batch_id if snapshot.cursor else BEFORE_FIRST_BATCH)
    return batch_files(store, planned) if is_pending else []


def _cleared_files(snapshot: Snapshot, listing: FolderListing) -> Statuses:
    """Mark the files that are gone from a folder that was listed, and unmark those that have been put back."""
    return {
        name: status._replace(is_cleared=not status.is_cleared)
        for name, status in (snapshot.taken.files or {}).items()
        if os.path.dirname(name) in listing.folders and (name not in listing.files) != bool(status.is_cleared)
    }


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
