"""The files in which a stream keeps the rows that it has set aside."""

import json
import re

from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Snapshot
from rps_spark.storage.folder import Folder
from rps_spark.storage.paths import PARTIAL

REJECTED = "rejected"
_REJECTED_FILE = re.compile(REJECTED + r"/(\d+-)?(start|\d{12})\.jsonl")


def batch_name(batch_id: int) -> str:
    return "start" if batch_id == BEFORE_FIRST_BATCH else f"{batch_id:012d}"


def rejected_name(batch_id: int, rebuilds: int) -> str:
    """Return the file of a batch. Batches are numbered afresh after a rebuild."""
    return f"{REJECTED}/{f'{rebuilds}-' if rebuilds else ''}{batch_name(batch_id)}.jsonl"


def purge_rejected(folder: Folder, snapshot: Snapshot) -> None:
    """Delete the rows that were set aside from what a snapshot's rebuild has read again. Its own file has those now."""
    assert snapshot.cursor and snapshot.rebuild
    own = rejected_name(snapshot.cursor.batch_id, snapshot.taken.rebuilds)
    for path in (f"{REJECTED}/{name}" for name in folder.names(REJECTED)):
        if path == own or not (path.endswith(PARTIAL) or _REJECTED_FILE.fullmatch(path)):
            continue
        may_stay = snapshot.rebuild.spans is not None and not path.endswith(PARTIAL)
        lines = (folder.read(path) or b"").splitlines(keepends=True) if may_stay else []
        rows = map(json.loads, lines)
        staying = [
            line
            for line, row in zip(lines, rows, strict=True)
            if not snapshot.rebuild.covers(row.get("time"), row["source"])
        ]
        if not staying:
            folder.delete(path)
        elif len(staying) < len(lines):
            folder.write(path, staying)
