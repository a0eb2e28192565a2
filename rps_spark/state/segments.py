"""The files in which a state keeps the sketches of its keys or periods. A batch writes only those that it changed."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa

from rps_spark.state.key_index import KeyIndex
from rps_spark.state.packing import pack_columns, unpack_columns
from rps_spark.state.sketches import gathered
from rps_spark.state.snapshot import RESTORE, DamagedSnapshot
from rps_spark.storage.folder import Folder

SEGMENT_BYTES = 4 << 20
"""A segment is read whole, so it ends with the entry that takes it past this."""
MOST_SMALL_SEGMENTS = 32
# Also as a partial file. The folder may be a user's own, so no other name is deleted.
_SEGMENT = re.compile(r"\.?(\d{12})-[0-9a-f]{32}\.arrow(\..*)?")


@dataclass(frozen=True)
class Segments:
    """The segments in one subfolder of a state."""

    folder: Folder
    subfolder: str

    def read(self, index: KeyIndex, names: Iterable[str]) -> KeyIndex:
        """Return the index with the contents of those of the named entries that it has."""
        unread = (name for name in names if name in index.entries and index.entries[name].content is None)
        found = {name: index.entries[name]._replace(content=data) for name, data in self._contents(index, unread)}
        return index.updated(found) if found else index

    def write(self, number: int, index: KeyIndex, earlier_snapshots: int) -> KeyIndex:
        """Store the entries that are in no segment, and return the index for the snapshot of this `number`.

        With no `earlier_snapshots` to keep, no segment stays that holds anything else.
        """
        segments = _staying_segments(index, most_stale=1 / 3 if earlier_snapshots else 0)
        moving = {name: entry for name, entry in index.entries.items() if entry.segment not in segments}
        held = sorted((name, entry.content) for name, entry in moving.items() if entry.content is not None)
        unread = self._contents(index, [name for name, entry in moving.items() if entry.content is None])
        entries = dict(index.entries)
        for some in gathered(chain(unread, held), SEGMENT_BYTES):
            columns = {"keys": pa.array(some), "sketches": pa.array(some.values(), pa.large_binary())}
            data = pack_columns(columns, {})
            segment = f"{number:012d}-{_checksum(data)}.arrow"
            self.folder.write(f"{self.subfolder}/{segment}", [data])
            segments[segment] = sum(map(len, some.values()))
            entries |= {name: moving[name]._replace(segment=segment, size=len(own)) for name, own in some.items()}
        return KeyIndex(entries, segments, (tuple(index.segments), *index.earlier_segments)[:earlier_snapshots])

    def prune(self, number: int, index: KeyIndex) -> None:
        """Delete what no kept snapshot refers to. A segment after this `number` may be another writer's."""
        needed = set(index.segments).union(*index.earlier_segments)
        for name in self.folder.names(self.subfolder):
            written_for = _SEGMENT.fullmatch(name)
            if written_for and int(written_for[1]) <= number and name not in needed:
                self.folder.delete(f"{self.subfolder}/{name}")

    def _contents(self, index: KeyIndex, names: Iterable[str]) -> Iterator[tuple[str, bytes]]:
        """Give the contents of some stored entries, reading one segment at a time."""
        by_segment = defaultdict(list)
        for name in names:
            by_segment[index.entries[name].segment].append(name)
        for segment, wanted in by_segment.items():
            path = f"{self.subfolder}/{segment}"
            data = self.folder.read(path)
            if data is None or not path.endswith(f"-{_checksum(data)}.arrow"):
                cause = "it is missing" if data is None else "its checksum does not match"
                raise DamagedSnapshot(f"{self.folder.location}/{path} is damaged: {cause}. {RESTORE}")
            cells, _ = unpack_columns(data)
            places = {name: place for place, name in enumerate(cells["keys"].to_pylist())}
            yield from ((name, cells["sketches"][places[name]].as_py()) for name in wanted)


def _staying_segments(index: KeyIndex, most_stale: float) -> dict[str, int]:
    """Choose the segments to go on with. One with too many stale bytes is not, nor are the smallest of too many."""
    in_use = Counter[str | None]()
    for entry in index.entries.values():
        in_use[entry.segment] += entry.size
    staying = {name: size for name, size in index.segments.items() if size - in_use[name] <= most_stale * size}
    small = sorted((name for name, size in staying.items() if size < SEGMENT_BYTES / 2), key=staying.__getitem__)
    joined = small[: -(MOST_SMALL_SEGMENTS // 2)] if len(small) >= MOST_SMALL_SEGMENTS else []
    return {name: size for name, size in staying.items() if name not in joined}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
