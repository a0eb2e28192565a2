"""What Spark's checkpoint says, and whether it still belongs with the snapshots."""

import json
import re
from contextlib import suppress
from typing import NamedTuple

from rps_spark.errors import StateError
from rps_spark.state.snapshot import DamagedSnapshot, Snapshot
from rps_spark.state.store import CHECKPOINT, Store
from rps_spark.storage.paths import from_uri

START_OVER = (
    "Restore the whole state folder from a backup, or run with --rebuild; docs/guides/recovery.md has the steps."
)


def query_id(store: Store) -> str | None:
    data = store.folder.read(f"{CHECKPOINT}/metadata")
    try:
        return None if data is None else str(json.loads(data)["id"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(store) from None


def last_batch(store: Store, log: str) -> int:
    """Return the latest batch in the log of `offsets` or of `commits`, or -1 if there is none."""
    return max((int(name) for name in store.folder.names(f"{CHECKPOINT}/{log}") if name.isdigit()), default=-1)


def is_emptied(store: Store, log: str, batch_id: int) -> bool:
    """Tell whether an entry has lost its contents, as it may in a power loss: Spark does not sync its log."""
    data = store.folder.read(f"{CHECKPOINT}/{log}/{batch_id}")
    return data is not None and not data.strip(b"\0")


def batch_files(store: Store, batch_id: int) -> list[str]:
    """Return the full names of the files that a query's file sources chose for a batch."""
    ends = _file_offsets(store, batch_id)
    starts = _file_offsets(store, batch_id - 1) if ends and batch_id else {}
    return [
        name
        for source, end in ends.items()
        for number in range(starts.get(source, -1) + 1, end + 1)
        for name in _files_of_entry(store, f"{CHECKPOINT}/sources/{source}", number)
    ]


def logged_files(store: Store, last_batch_id: int) -> list[str]:
    """Return the full names of the files of all the batches up to one."""
    names = []
    for source, end in _file_offsets(store, last_batch_id).items() if last_batch_id >= 0 else ():
        log = f"{CHECKPOINT}/sources/{source}"
        compacted = (name.removesuffix(".compact") for name in store.folder.names(log) if name.endswith(".compact"))
        first = max((int(name) for name in compacted if int(name) <= end), default=0)
        for number in range(first, end + 1):
            names += [from_uri(json.loads(line)["path"]) for line in _log_lines(store, log, number)]
    return names


class TablePlace(NamedTuple):
    """How far a batch has read a Delta or an Iceberg table."""

    version: int
    table_id: str | None = None
    is_whole: bool = True
    """False if it has only some of the table as it stood at that version."""


def table_place(store: Store, batch_id: int) -> TablePlace | None:
    """Return the Delta version or the Iceberg snapshot that a batch read up to, or None if it read neither."""
    data = store.folder.read(f"{CHECKPOINT}/offsets/{batch_id}") or b""
    if found := re.search(rb'\{.*"reservoirVersion".*\}', data):
        offset = json.loads(found[0])
        is_within_start = offset.get("isStartingVersion", False)
        # Delta names the version that it would read next.
        return TablePlace(
            offset["reservoirVersion"] - 1 + is_within_start, offset.get("reservoirId"), not is_within_start
        )
    found = re.search(rb'"snapshot_id":(\d+)', data)
    return TablePlace(int(found[1])) if found else None


def _file_offsets(store: Store, batch_id: int) -> dict[int, int]:
    """Return how far each file source had come at a batch. Its entry has a line for each, after two others."""
    data = store.folder.read(f"{CHECKPOINT}/offsets/{batch_id}")
    if data is None:
        raise _damaged(store)
    found = (re.search(rb'\{"logOffset":(\d+)\}', line) for line in data.splitlines()[2:])
    offsets = {source: int(offset[1]) for source, offset in enumerate(found) if offset}
    # A source that a query uses twice has two lines, but one log.
    return {
        source: offset
        for source, offset in offsets.items()
        if offset != offsets.get(source - 1) or store.folder.names(f"{CHECKPOINT}/sources/{source}")
    }


def _files_of_entry(store: Store, log: str, number: int) -> list[str]:
    # A compacted entry repeats all the earlier ones.
    records = (json.loads(line) for line in _log_lines(store, log, number) if b'"batchId":%d' % number in line)
    return [from_uri(record["path"]) for record in records if record["batchId"] == number]


def _log_lines(store: Store, log: str, number: int) -> list[bytes]:
    data = store.folder.read(f"{log}/{number}") or store.folder.read(f"{log}/{number}.compact")
    if not data or not data.startswith(b"v1"):
        raise _damaged(store)
    return data.splitlines()[1:]


def _damaged(store: Store) -> StateError:
    return StateError(f"the checkpoint in {store.folder.location} is damaged. {START_OVER}")


class Resumed(NamedTuple):
    """Where a stream goes on from."""

    snapshot: Snapshot | None
    next_number: int
    has_batches: bool
    """Whether Spark has planned any."""


def resume(store: Store) -> Resumed:
    """Find the snapshot to go on from, and refuse a checkpoint that does not go with it.

    If the newest is damaged, the one before serves only if Spark is about to replay the missing batch.
    """
    where = store.folder.location
    numbers = store.numbers()
    damage = None
    try:
        snapshot = store.read(numbers[-1]) if numbers else None
    except DamagedSnapshot as error:
        damage = error
        snapshot = store.read(numbers[-2]) if len(numbers) > 1 else None

    if snapshot and snapshot.rebuild and not damage:
        # A kill may have come between the snapshot and the deleting.
        store.prune(numbers[-1], snapshot)

    planned = last_batch(store, "offsets")
    committed = last_batch(store, "commits")
    cursor = snapshot.cursor if snapshot else None
    current_id = query_id(store)
    applied = cursor.batch_id if cursor else -1
    replays_next = applied == committed == planned - 1
    if damage and not (replays_next and (snapshot or numbers == [0])):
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
    return Resumed(snapshot, max(numbers, default=-1) + 1, planned >= 0)


def newest_readable(store: Store) -> Resumed:
    """Find a snapshot to take the options of a rebuild from, whatever has become of the rest of the state."""
    numbers = store.numbers()
    snapshot = None
    for number in reversed(numbers):
        with suppress(DamagedSnapshot):
            snapshot = snapshot or store.read(number)
    return Resumed(snapshot, max(numbers, default=-1) + 1, has_batches=False)
