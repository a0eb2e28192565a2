"""A state folder: numbered snapshots, of which the newest counts."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.state import locks
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.segments import KEYS, prune_segments, with_segment_written, with_segments_read
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, DamagedSnapshot, Snapshot, decode, encode
from rps_spark.storage.folder import Folder
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import PARTIAL
from rps_spark.storage.permissions import Umask, make_folder, narrow, narrow_one, umask_of

SNAPSHOTS = "snapshots"
CHECKPOINT = "checkpoint"
REJECTED = "rejected"
SESSIONS = "sessions"
KEPT_SNAPSHOTS = 3
_OWN_NAMES = (SNAPSHOTS, CHECKPOINT, REJECTED, SESSIONS, KEYS, locks.LOCK_FILE, locks.LEASE_FILE)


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
        data = self.folder.read(_name(number))
        if data is None:
            return None
        snapshot = decode(data, f"{self.folder.location}/{_name(number)}")
        try:
            return with_segments_read(self.folder, snapshot)
        except DamagedSnapshot:
            # A running job prunes segments after their snapshot.
            if number in self.numbers():
                raise
            return None

    def load(self) -> Snapshot:
        """Read the newest snapshot. A running job may prune it between the listing and the read, so this retries."""
        for _ in range(5):
            numbers = self.numbers()
            if numbers and (snapshot := self.read(numbers[-1])):
                return snapshot
        raise StateError(
            f"{self.folder.location} holds no snapshot. Give the folder that was passed as {option('state')}, once "
            "its job has finished a batch."
        )

    def save(self, number: int, snapshot: Snapshot) -> Snapshot:
        """Write a snapshot, prune old ones, and return it as it is stored.

        Of two writers, only the first gets a number, whatever locks say.
        """
        has_segments = bool(snapshot.keys.entries) or snapshot.keys.has_files
        if has_segments:
            snapshot = with_segment_written(self.folder, number, snapshot, KEPT_SNAPSHOTS)
        try:
            self.folder.create(_name(number), encode(snapshot))
        except FileExistsError:
            raise locks.in_use(self.folder) from None
        names = self.folder.names(SNAPSHOTS)
        if max(_numbers(names), default=number) > number:
            # The other writer is so far ahead that it had pruned this number.
            self.folder.delete(_name(number))
            raise locks.in_use(self.folder)
        for name in names:
            is_old = re.fullmatch(r"\d+\.rps", name) and int(name[:-4]) <= number - KEPT_SNAPSHOTS
            if is_old or name.endswith(PARTIAL):
                self.folder.delete(f"{SNAPSHOTS}/{name}")
        if has_segments:
            prune_segments(self.folder, number, snapshot.keys)
        return snapshot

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
            stored = self.load() if self.numbers() else None
            self._check_may_replace(stored, snapshot)
            self.create(umask)
            # Its keys may have been read from another folder's segments.
            entries = {key: entry._replace(segment=None) for key, entry in snapshot.keys.entries.items()}
            keys = replace(stored.keys if stored else KeyIndex(), entries=entries)
            self.save(max(self.numbers(), default=-1) + 1, replace(snapshot, keys=keys))
        finally:
            lock.release()


def _for_snapshots(folder: Folder) -> Folder:
    if folder.path is None:
        return folder
    # Spark commits a batch right after its snapshot, so the snapshot must be on disk by then.
    return Folder(folder.location, LocalFileSystem(durable=True, umask=umask_of(folder.path / SNAPSHOTS)))


def _numbers(names: list[str]) -> list[int]:
    return sorted(int(name[:-4]) for name in names if re.fullmatch(r"\d+\.rps", name))


def _name(number: int) -> str:
    return f"{SNAPSHOTS}/{number:012d}.rps"


def batch_name(batch_id: int) -> str:
    return "start" if batch_id == BEFORE_FIRST_BATCH else f"{batch_id:012d}"


def rejected_name(batch_id: int) -> str:
    return f"{REJECTED}/{batch_name(batch_id)}.jsonl"
