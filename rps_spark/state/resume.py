"""Decide, before Spark starts, whether a state and its checkpoint still belong together."""

import json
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


def _last_batch(store: Store, log: str) -> int:
    return max((int(name) for name in store.folder.names(f"{CHECKPOINT}/{log}") if name.isdigit()), default=-1)
