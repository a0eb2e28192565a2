"""The files in which a state keeps its keys' sketches. A batch writes one, with only the keys that have changed."""

import hashlib
import re
from collections import Counter
from dataclasses import replace

import pyarrow as pa

from rps_spark.sampling.sample import Sample
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.packing import pack_columns, unpack_columns
from rps_spark.state.sketches import to_sketch, without_keys
from rps_spark.state.snapshot import RESTORE, DamagedSnapshot, Snapshot
from rps_spark.storage.folder import Folder

KEYS = "keys"
MOST_SEGMENTS = 64
# Also as a partial file. The folder may be a user's own, so no other name is deleted.
_SEGMENT = re.compile(r"\.?(\d{12})-[0-9a-f]{32}\.arrow(\..*)?")


def with_segment_written(folder: Folder, number: int, snapshot: Snapshot, kept_snapshots: int) -> Snapshot:
    """Store the keys that are in no segment, and return the snapshot of this `number` that refers to them."""
    index = snapshot.keys
    staying = _staying_segments(index)
    schema = without_keys(snapshot.schema)
    sketches = {
        key: to_sketch(entry.content, schema) if isinstance(entry.content, Sample) else entry.content
        for key, entry in index.entries.items()
        if entry.segment not in staying
    }
    entries = dict(index.entries)
    if sketches:
        columns = {"keys": pa.array(sketches), "sketches": pa.array(sketches.values(), pa.large_binary())}
        data = pack_columns(columns, {})
        name = f"{number:012d}-{_checksum(data)}.arrow"
        folder.write(f"{KEYS}/{name}", [data])
        staying[name] = len(sketches)
        entries |= {key: entries[key]._replace(content=sketch, segment=name) for key, sketch in sketches.items()}
    earlier = (tuple(index.segments), *index.earlier_segments)[: kept_snapshots - 1]
    return replace(snapshot, keys=KeyIndex(entries, staying, earlier))


def _staying_segments(index: KeyIndex) -> dict[str, int]:
    """Choose the segments to go on with. One that is mostly out of date is not, nor are the smallest of too many."""
    in_use = Counter(entry.segment for entry in index.entries.values())
    worthwhile = [name for name, written in index.segments.items() if 2 * in_use[name] >= written]
    if len(worthwhile) >= MOST_SEGMENTS:
        worthwhile = sorted(worthwhile, key=lambda name: -in_use[name])[: MOST_SEGMENTS // 2]
    return {name: index.segments[name] for name in sorted(worthwhile)}


def with_segments_read(folder: Folder, snapshot: Snapshot) -> Snapshot:
    """Return a decoded snapshot with the sketches of its keys."""
    entries = dict(snapshot.keys.entries)
    for name in snapshot.keys.segments:
        data = folder.read(f"{KEYS}/{name}")
        if data is None or not name.endswith(f"-{_checksum(data)}.arrow"):
            cause = "it is missing" if data is None else "its checksum does not match"
            raise DamagedSnapshot(f"{folder.location}/{KEYS}/{name} is damaged: {cause}. {RESTORE}")
        cells, _ = unpack_columns(data)
        for key, sketch in zip(cells["keys"].to_pylist(), cells["sketches"], strict=True):
            if key in entries and entries[key].segment == name:
                entries[key] = entries[key]._replace(content=sketch.as_py())
    return replace(snapshot, keys=replace(snapshot.keys, entries=entries))


def prune_segments(folder: Folder, number: int, index: KeyIndex) -> None:
    """Delete what no kept snapshot refers to. A segment from this `number` on may be another writer's."""
    needed = set(index.segments).union(*index.earlier_segments)
    for name in folder.names(KEYS):
        written_for = _SEGMENT.fullmatch(name)
        if written_for and int(written_for[1]) < number and name not in needed:
            folder.delete(f"{KEYS}/{name}")


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
