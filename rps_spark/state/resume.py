"""Decide, before Spark starts, whether a state and its checkpoint still belong together."""

from dataclasses import dataclass

from rps_spark.errors import StateError
from rps_spark.state.checkpoint import START_OVER, is_emptied, last_batch, query_id
from rps_spark.state.snapshot import DamagedSnapshot, Snapshot
from rps_spark.state.store import CHECKPOINT, Store


@dataclass(frozen=True)
class Resumed:
    snapshot: Snapshot | None
    next_number: int
    has_batches: bool
    """Whether Spark has planned any."""


def resume(store: Store) -> Resumed:
    """The snapshot to go on from. An older one serves only if Spark is about to replay the missing batch."""
    where = store.folder.location
    planned, committed = (last_batch(store, log) for log in ("offsets", "commits"))
    numbers, damage = store.numbers(), None
    next_number = max(numbers, default=-1) + 1
    try:
        snapshot = store.read(numbers[-1]) if numbers else None
    except DamagedSnapshot as error:
        damage, numbers = error, numbers[:-1]
        snapshot = store.read(numbers[-1]) if numbers else None

    cursor, current_id = snapshot.cursor if snapshot else None, query_id(store)
    applied = cursor.batch_id if cursor else -1
    if damage and not (applied == committed == planned - 1 and (snapshot or store.numbers() == [0])):
        raise damage
    if cursor and cursor.query_id and current_id is None:
        raise StateError(
            f"the checkpoint in {where} has been deleted, so Spark would count every row again. {START_OVER}"
        )
    if cursor and cursor.query_id and current_id != cursor.query_id:
        raise StateError(f"the checkpoint in {where} belongs to another query than its snapshots do. {START_OVER}")
    if applied < committed:
        raise StateError(
            f"the snapshot of batch {committed} is missing from {where}, and Spark is past that batch. {START_OVER}"
        )
    if applied > min(planned, committed + 1):
        raise StateError(
            f"the checkpoint in {where} is older than its snapshots, so rows would count twice. {START_OVER}"
        )
    # Without its last commit Spark replays that batch, and without a plan that was never applied it plans again.
    for log, batch in (("commits", committed), ("offsets", planned if planned > applied else -1)):
        if is_emptied(store, log, batch):
            raise StateError(
                f"{where}/{CHECKPOINT}/{log}/{batch} is empty, as a power loss can leave it. "
                f"Delete it, and .{batch}.crc beside it, and run again; no row is lost or counted twice."
            )
    return Resumed(snapshot, next_number, planned >= 0)
