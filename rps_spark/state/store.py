"""A state folder: numbered snapshots, of which the newest counts."""

import re

from rps_spark.errors import StateError
from rps_spark.state import locks
from rps_spark.state.folders import PARTIAL, Folder, LocalFolder
from rps_spark.state.snapshot import Snapshot, decode, encode

SNAPSHOTS, CHECKPOINT, REJECTED = "snapshots", "checkpoint", "rejected"
KEPT_SNAPSHOTS = 3


class Store:
    def __init__(self, folder: Folder) -> None:
        if isinstance(folder, LocalFolder) and folder.path.is_file():
            raise StateError(f"{folder.location} is a file, and a state is a folder. Name one; it need not exist yet.")
        # Spark commits a batch right after its snapshot, so the snapshot must be on disk by then.
        self.folder = LocalFolder(folder.location, durable=True) if isinstance(folder, LocalFolder) else folder

    def numbers(self) -> list[int]:
        return sorted(int(name[:-4]) for name in self.folder.names(SNAPSHOTS) if re.fullmatch(r"\d+\.rps", name))

    def read(self, number: int) -> Snapshot | None:
        data = self.folder.read(_name(number))
        return None if data is None else decode(data, f"{self.folder.location}/{_name(number)}")

    def load(self) -> Snapshot:
        """The newest snapshot. Safe beside a running job, which may prune it between the listing and the read."""
        for _ in range(5):
            numbers = self.numbers()
            if numbers and (snapshot := self.read(numbers[-1])):
                return snapshot
        raise StateError(
            f"{self.folder.location} holds no snapshot. Give the folder that was passed as --state, "
            "once its job has finished a batch."
        )

    def save(self, number: int, snapshot: Snapshot) -> None:
        self.folder.write(_name(number), [encode(snapshot)])
        for name in self.folder.names(SNAPSHOTS):
            is_old = re.fullmatch(r"\d+\.rps", name) and int(name[:-4]) <= number - KEPT_SNAPSHOTS
            if is_old or name.endswith(PARTIAL):
                self.folder.delete(f"{SNAPSHOTS}/{name}")

    def _check_may_replace(self, snapshot: Snapshot) -> None:
        stored = self.load() if self.numbers() else None
        if (stored and stored.cursor) or self.folder.names(CHECKPOINT):
            raise StateError(
                f"{self.folder.location} belongs to a stream, which would lose its place. Save to another folder."
            )
        if stored and stored.model and not snapshot.model:
            raise StateError(f"{self.folder.location} holds a classifier, which would be lost. Save to another folder.")

    def save_alone(self, snapshot: Snapshot) -> None:
        """Store a sample that no stream is feeding."""
        lock = locks.acquire(self.folder)
        try:
            self._check_may_replace(snapshot)
            self.save(max(self.numbers(), default=-1) + 1, snapshot)
        finally:
            lock.release()


def _name(number: int) -> str:
    return f"{SNAPSHOTS}/{number:012d}.rps"


def rejected_name(batch_id: int) -> str:
    return f"{REJECTED}/{batch_id:012d}.jsonl"
