"""Decide, before Spark starts, whether a state and its checkpoint still belong together."""

import json
import re
from dataclasses import dataclass

from rps_spark.errors import StateError
from rps_spark.state.snapshot import DamagedSnapshot, Snapshot
from rps_spark.state.store import CHECKPOINT, Store

START_OVER = "Restore the whole state folder from a backup, or start a new one; docs/recovery.md has the steps."


@dataclass(frozen=True)
class Resumed:
    snapshot: Snapshot | None
    next_number: int


def query_id(store: Store) -> str | None:
    data = store.folder.read(f"{CHECKPOINT}/metadata")
    try:
        return None if data is None else str(json.loads(data)["id"])
    except (ValueError, KeyError, TypeError):
        raise StateError(f"the checkpoint in {store.folder.location} is damaged. {START_OVER}") from None


def resume(store: Store) -> Resumed:
    """The snapshot to go on from. An older one serves only if Spark is about to replay the missing batch."""
    where = store.folder.location
    planned, committed = (_last_batch(store, log) for log in ("offsets", "commits"))
    numbers, damage = store.numbers(), None
    try:
        snapshot = store.read(numbers[-1]) if numbers else None
    except DamagedSnapshot as error:
        damage, numbers = error, numbers[:-1]
        snapshot = store.read(numbers[-1]) if numbers else None

    cursor, current_id = snapshot.cursor if snapshot else None, query_id(store)
    applied = cursor.batch_id if cursor else -1
    if damage and not (applied == committed == planned - 1 and (snapshot or store.numbers() == [0])):
        raise damage
    if cursor and current_id is None:
        raise StateError(
            f"the checkpoint in {where} has been deleted, so Spark would count every row again. {START_OVER}"
        )
    if cursor and current_id != cursor.query_id:
        raise StateError(f"the checkpoint in {where} belongs to another query than its snapshots do. {START_OVER}")
    if applied < committed:
        raise StateError(
            f"the snapshot of batch {committed} is missing from {where}, and Spark is past that batch. {START_OVER}"
        )
    if applied > min(planned, committed + 1):
        raise StateError(
            f"the checkpoint in {where} is older than its snapshots, so rows would count twice. {START_OVER}"
        )
    return Resumed(snapshot, numbers[-1] + 1 if numbers else 0)


def drop_half_planned_batch(store: Store) -> None:
    """Forget files that Spark had chosen for a batch when it was killed before logging that batch.

    None of them has been read. Left in its log, they would join the next batch, and two time steps would be one.
    """
    folder, files_log, planned = store.folder, f"{CHECKPOINT}/sources/0", _last_batch(store, "offsets")
    offsets = re.findall(rb'"logOffset":(\d+)', folder.read(f"{CHECKPOINT}/offsets/{planned}") or b"")
    if planned >= 0 and len(offsets) != 1:
        return
    entries = {
        int(name.split(".")[0]): name for name in folder.names(files_log) if re.fullmatch(r"\d+(\.compact)?", name)
    }
    number = int(offsets[0]) + 1 if offsets else 0
    # A compacted entry repeats the earlier ones, which must still be there. Other sources log no paths.
    is_last = number == max(entries, default=-1) and (number == 0 or number - 1 in entries)
    if (
        is_last
        and folder.names(f"{CHECKPOINT}/sources") == ["0"]
        and b'{"path":' in (folder.read(f"{files_log}/{entries[number]}") or b"")
    ):
        folder.delete(f"{files_log}/.{entries[number]}.crc")
        folder.delete(f"{files_log}/{entries[number]}")


def _last_batch(store: Store, log: str) -> int:
    return max((int(name) for name in store.folder.names(f"{CHECKPOINT}/{log}") if name.isdigit()), default=-1)
