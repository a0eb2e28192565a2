"""A state folder: numbered snapshots, of which the newest counts."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from functools import reduce

from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.state import locks
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.rejected import REJECTED, purge_rejected
from rps_spark.state.segments import Segments
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, INDEXES, DamagedSnapshot, Snapshot, decode, encode
from rps_spark.storage.folder import Folder
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import PARTIAL
from rps_spark.storage.permissions import Umask, make_folder, narrow, narrow_one, umask_of

SNAPSHOTS = "snapshots"
CHECKPOINT = "checkpoint"
SESSIONS = "sessions"
CHANGES = "changes.arrow"
KEPT_SNAPSHOTS = 3
_OWN_NAMES = (SNAPSHOTS, CHECKPOINT, REJECTED, SESSIONS, CHANGES, *INDEXES, locks.LOCK_FILE, locks.LEASE_FILE)

ContentReader = Callable[[Snapshot, str, Iterable[str] | None], Snapshot]
"""`Store.with_contents`, or `in_memory`."""


def in_memory(snapshot: Snapshot, kind: str, names: Iterable[str] | None = None) -> Snapshot:
    """Stand in for `Store.with_contents` where a snapshot has all its contents."""
    return snapshot


class Store:
    """The snapshots in a state folder."""

    def __init__(self, folder: Folder) -> None:
        if folder.path and folder.path.is_file():
            raise StateError(f"{folder.location} is a file, and a state is a folder. Name one; it need not exist yet.")
        self.folder = _for_snapshots(folder)

    def create(self, umask: Umask) -> None:
        """On a local disk, make the state's folders unless they exist, and narrow it to what its input allows."""
        if self.folder.path:
            make_folder(self.folder.location, umask)
            make_folder(str(self.folder.path / SNAPSHOTS), umask_of(self.folder.path))
            self.restrict(umask)

    def restrict(self, umask: Umask = 0) -> None:
        """Take some permissions from a local state, and all that its folder of snapshots withholds."""
        if self.folder.path:
            root = self.folder.path
            umask = umask_of(root / SNAPSHOTS) | (umask or 0)
            narrow((root / name for name in _OWN_NAMES), umask)
            if set(self.folder.names("")) <= set(_OWN_NAMES):
                narrow_one(root, umask)
            self.folder = _for_snapshots(self.folder)

    def restrict_to(self, inputs: Sequence[str]) -> None:
        """Narrow a local state if some further input is more private than it."""
        if self.folder.path:
            umask = umask_for(inputs, self.folder.location)
            if umask and umask & ~umask_of(self.folder.path / SNAPSHOTS):
                self.restrict(umask)

    def numbers(self) -> list[int]:
        return _numbers(self.folder.names(SNAPSHOTS))

    def read(self, number: int) -> Snapshot | None:
        """Read a snapshot without its segments, or return None if there is none of this number."""
        data = self.folder.read(_name(number))
        return None if data is None else decode(data, f"{self.folder.location}/{_name(number)}")

    def with_contents(self, snapshot: Snapshot, kind: str, names: Iterable[str] | None = None) -> Snapshot:
        """Read the named entries of one of a snapshot's indexes from their segments, or else all its entries."""
        index = snapshot.indexes[kind]
        return snapshot.with_index(
            kind, Segments(self.folder, kind).read(index, index.entries if names is None else names)
        )

    def load(self, narrowed: Callable[[Snapshot], Snapshot] = lambda snapshot: snapshot) -> Snapshot:
        """Read the newest snapshot, with the contents of the entries that it still has once it is `narrowed`.

        A running job may prune it or its segments meanwhile, so this retries.
        """
        for _ in range(5):
            numbers = self.numbers()
            if numbers and (snapshot := self.read(numbers[-1])):
                try:
                    return reduce(self.with_contents, INDEXES, narrowed(snapshot))
                except DamagedSnapshot:
                    if numbers[-1] in self.numbers():
                        raise
        raise StateError(
            f"{self.folder.location} holds no snapshot. Give the folder that was passed as {option('state')}, once "
            "its job has finished a batch."
        )

    def save(self, number: int, snapshot: Snapshot) -> Snapshot:
        """Write a snapshot, prune old ones, and return it as it is stored, without the contents of its segments.

        Of two writers, only the first gets a number, whatever locks say.
        """
        for kind, index in snapshot.indexes.items():
            if index.entries or index.has_files:
                index = Segments(self.folder, kind).write(number, index, _earlier_snapshots(snapshot))
                # Every batch looks at all the groups.
                snapshot = snapshot.with_index(kind, index if kind == "groups" else index.without_contents())
        try:
            self.folder.create(_name(number), encode(snapshot, compact=bool(snapshot.sample.settings.period)))
        except FileExistsError:
            raise locks.in_use(self.folder) from None
        if max(self.numbers(), default=number) > number:
            # The other writer is so far ahead that it had pruned this number.
            self.folder.delete(_name(number))
            raise locks.in_use(self.folder)
        self.prune(number, snapshot)
        return snapshot

    def prune(self, number: int, snapshot: Snapshot) -> None:
        """Delete what the newest snapshot has made needless. After a rebuild, that is all that held replaced rows."""
        for name in self.folder.names(SNAPSHOTS):
            is_old = re.fullmatch(r"\d+\.rps", name) and int(name[:-4]) < number - _earlier_snapshots(snapshot)
            if is_old or name.endswith(PARTIAL):
                self.folder.delete(f"{SNAPSHOTS}/{name}")
        for kind, index in snapshot.indexes.items():
            if index.segments or index.earlier_segments or snapshot.rebuild:
                Segments(self.folder, kind).prune(number, index)
        if not (snapshot.rebuild and snapshot.cursor):
            return
        purge_rejected(self.folder, snapshot)
        self.prune_sessions(number, snapshot.open_sessions.folders if snapshot.open_sessions else set())
        if snapshot.cursor.batch_id == BEFORE_FIRST_BATCH:
            self.folder.delete_folder(CHECKPOINT)

    def prune_sessions(self, number: int, needed: Container[str | None]) -> None:
        """Delete the folders of sessions that were written up to snapshot `number`, unless they are `needed`."""
        for name in self.folder.names(SESSIONS):
            written_for = re.fullmatch(r"(\d{12})-[0-9a-f]{8}(-past)?", name)
            if written_for and int(written_for[1]) <= number and name not in needed:
                self.folder.delete_folder(f"{SESSIONS}/{name}")

    def _check_may_replace(self, stored: Snapshot | None, snapshot: Snapshot) -> None:
        if (stored and stored.cursor) or self.folder.names(CHECKPOINT):
            raise StateError(
                f"{self.folder.location} belongs to a stream, which would lose its place. Save to another folder."
            )
        if stored and stored.model and not snapshot.model:
            raise StateError(f"{self.folder.location} holds a classifier, which would be lost. Save to another folder.")

    def save_alone(self, snapshot: Snapshot, inputs: Sequence[str] = ()) -> None:
        """Store a sample that no stream is feeding. `inputs` are where its rows came from, if that is known."""
        umask = umask_for(inputs, self.folder.location)
        make_folder(self.folder.location, umask)
        lock = locks.acquire(self.folder)
        try:
            numbers = self.numbers()
            stored = self.read(numbers[-1]) if numbers else None
            self._check_may_replace(stored, snapshot)
            self.create(umask)
            for kind, index in snapshot.indexes.items():
                # They may have been read from another folder's segments.
                entries = {name: entry._replace(segment=None) for name, entry in index.entries.items()}
                snapshot = snapshot.with_index(
                    kind, replace(stored.indexes[kind] if stored else KeyIndex(), entries=entries)
                )
            self.save(max(numbers, default=-1) + 1, snapshot)
        finally:
            lock.release()


def _earlier_snapshots(snapshot: Snapshot) -> int:
    """Return how many are kept beside a snapshot."""
    return 0 if snapshot.rebuild else KEPT_SNAPSHOTS - 1


def _for_snapshots(folder: Folder) -> Folder:
    if folder.path is None:
        return folder
    # Spark commits a batch right after its snapshot, so the snapshot must be on disk by then.
    return Folder(folder.location, LocalFileSystem(durable=True, umask=umask_of(folder.path / SNAPSHOTS)))


def _numbers(names: list[str]) -> list[int]:
    return sorted(int(name[:-4]) for name in names if re.fullmatch(r"\d+\.rps", name))


def _name(number: int) -> str:
    return f"{SNAPSHOTS}/{number:012d}.rps"
