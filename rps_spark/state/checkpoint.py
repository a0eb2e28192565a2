"""What Spark's checkpoint says. It belongs to Spark, and is only ever read."""

import json
import re
from urllib.parse import unquote

from rps_spark.errors import StateError
from rps_spark.reading.files.paths import from_hadoop
from rps_spark.state.store import CHECKPOINT, Store

START_OVER = "Restore the whole state folder from a backup, or start a new one; docs/recovery.md has the steps."


def query_id(store: Store) -> str | None:
    data = store.folder.read(f"{CHECKPOINT}/metadata")
    try:
        return None if data is None else str(json.loads(data)["id"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(store) from None


def last_batch(store: Store, log: str) -> int:
    """In the log of `offsets` or of `commits`; -1 if there is none."""
    return max((int(name) for name in store.folder.names(f"{CHECKPOINT}/{log}") if name.isdigit()), default=-1)


def is_emptied(store: Store, log: str, batch_id: int) -> bool:
    """Spark does not sync its log, so a power loss can leave an entry without its contents."""
    data = store.folder.read(f"{CHECKPOINT}/{log}/{batch_id}")
    return data is not None and not data.strip(b"\0")


def batch_files(store: Store, batch_id: int) -> list[str]:
    """The full names of the files that a query's file sources chose for a batch."""
    ends = _file_offsets(store, batch_id)
    starts = _file_offsets(store, batch_id - 1) if ends and batch_id else {}
    return [
        name
        for source, end in ends.items()
        for number in range(starts.get(source, -1) + 1, end + 1)
        for name in _logged_files(store, f"{CHECKPOINT}/sources/{source}", number)
    ]


def _file_offsets(store: Store, batch_id: int) -> dict[int, int]:
    """After a version and settings, the entry has a line for each source."""
    data = store.folder.read(f"{CHECKPOINT}/offsets/{batch_id}")
    if data is None:
        raise _damaged(store)
    found = (re.search(rb'\{"logOffset":(\d+)\}', line) for line in data.splitlines()[2:])
    return {source: int(offset[1]) for source, offset in enumerate(found) if offset}


def _logged_files(store: Store, log: str, number: int) -> list[str]:
    data = store.folder.read(f"{log}/{number}") or store.folder.read(f"{log}/{number}.compact")
    if not data or not data.startswith(b"v1"):
        raise _damaged(store)
    # A compacted entry repeats all the earlier ones.
    records = (json.loads(line) for line in data.splitlines()[1:] if b'"batchId":%d' % number in line)
    return [from_hadoop(unquote(record["path"])) for record in records if record["batchId"] == number]


def _damaged(store: Store) -> StateError:
    return StateError(f"the checkpoint in {store.folder.location} is damaged. {START_OVER}")
