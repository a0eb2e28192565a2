"""The stored format: a line of JSON with the version and a checksum, then an Arrow stream.

docs/internals/state.md specifies it. Every later release must open what this one writes.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import StateError
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.ledger import Ledger
from rps_spark.state.migrations import migrated
from rps_spark.state.packing import as_stored, pack_columns, sample_from, unpack_columns
from rps_spark.state.stated_sizes import MOST_EXPANSION
from rps_spark.state.taken import NOTHING_TAKEN, Taken

FORMAT = "rps-state"
VERSION = 4
RESTORE = "Restore the whole state folder from a backup, or start a new one."
INDEXES = ("keys", "periods", "groups")
BEFORE_FIRST_BATCH = -1
"""The batch id of a table that was taken as it stood, before any query ran."""


class DamagedSnapshot(StateError):
    pass


@dataclass(frozen=True)
class Cursor:
    """The last micro-batch that a snapshot holds."""

    query_id: str
    batch_id: int
    source: str | None


@dataclass(frozen=True)
class Watermark:
    """The time before which a session's line is late. A batch that is run again must be judged as it was."""

    applied: float | None = None
    """The watermark that the last micro-batch used."""
    now: float = 0.0
    """When that batch began."""
    reached: float | None = None
    """The watermark for the next batch."""

    def for_next_batch(self) -> "Watermark":
        return Watermark(self.reached, time.time(), self.reached)

    def moved(self, to: float) -> "Watermark":
        return replace(self, reached=to if self.reached is None else max(self.reached, to))


class PastSessions(NamedTuple):
    """A folder within `sessions` with the outlines of sessions that had ended by the watermark `until`."""

    folder: str
    lines: int
    until: float


@dataclass(frozen=True)
class OpenSessions:
    """Where within the state's `sessions` folder the lines of the open sessions are, and how many there are."""

    folder: str | None = None
    lines: int = 0
    past: tuple[PastSessions, ...] = ()
    horizon: float | None = None
    """The time from which on `past` has every session that a line could touch. None if it has all."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "past", tuple(PastSessions(*each) for each in self.past))

    @property
    def folders(self) -> set[str | None]:
        return {self.folder, *(each.folder for each in self.past)}


class Rebuild(NamedTuple):
    """What a rebuild has replaced. What the state's folder still holds of that is deleted once the snapshot is saved.

    spans: the times, each from a start up to an end, or None for the whole input. A start of None has no bound.
    sources: the files or the table that it has read again or dropped, of those that had bad rows with no time.
    """

    spans: Sequence[tuple[float | None, float]] | None = None
    sources: Sequence[str] = ()

    def covers(self, time: float | None, source: str) -> bool:
        """Tell whether it has replaced the part of the input in which a bad row lay."""
        if self.spans is None or time is None:
            return self.spans is None or source in self.sources
        return any((start is None or start <= time) and time < end for start, end in self.spans)


@dataclass(frozen=True)
class Snapshot:
    """All that a state holds at one moment: the sample, how its rows were read, and a stream's place."""

    sample: Sample
    schema: InputSchema
    cursor: Cursor | None = None
    model: bytes | None = None
    """An online classifier that is kept in step with the reservoir."""
    taken: Taken = NOTHING_TAKEN
    watermark: Watermark = field(default_factory=Watermark)
    open_sessions: OpenSessions | None = None
    """None if the stream has no sessions, or keeps them in Spark's checkpoint."""
    keys: KeyIndex = field(default_factory=KeyIndex)
    """Under --by, the sample of each key. `sample` then has no slots, and is the clock and the tally of all."""
    periods: KeyIndex = field(default_factory=KeyIndex)
    """Under --period, the samples of each `Part`."""
    ledger: Ledger = field(default_factory=Ledger)
    groups: KeyIndex = field(default_factory=KeyIndex)
    """The groups that have been counted, if `taken.knows_groups`."""
    rebuild: Rebuild | None = None
    """Set in the snapshot that a rebuild makes."""

    @property
    def indexes(self) -> dict[str, KeyIndex]:
        """What is stored in segments, by the name of its field and of its folder."""
        return {name: getattr(self, name) for name in INDEXES}

    def with_index(self, name: str, index: KeyIndex) -> "Snapshot":
        change: dict[str, Any] = {name: index}
        return replace(self, **change)


def encode(snapshot: Snapshot, compact: bool = False) -> bytes:
    """Return a snapshot's bytes. If `compact`, they are compressed as a whole, which is slower and much smaller."""
    cells, facts = _as_stored(snapshot)
    header: dict[str, Any] = {}
    body = b""
    if compact:
        stream = pack_columns(cells, facts, compression=None)
        body = pa.compress(stream, "zstd", asbytes=True)
        header = {"zstd": len(stream)}
    if not compact or header["zstd"] > MOST_EXPANSION * len(body):
        body = pack_columns(cells, facts)
        header = {}
    header = {"format": FORMAT, "version": VERSION, "sha256": hashlib.sha256(body).hexdigest(), **header}
    # Padding keeps the Arrow buffers aligned for readers that map the file.
    return json.dumps(header).ljust(127).encode() + b"\n" + body


def _as_stored(snapshot: Snapshot) -> tuple[dict[str, Any], dict[str, Any]]:
    cells, facts = as_stored(snapshot.sample)
    facts["reading"] = {name: value for name, value in snapshot.schema.as_options().items() if value is not None}
    facts["cursor"] = snapshot.cursor and asdict(snapshot.cursor)
    if snapshot.taken is not NOTHING_TAKEN:
        of_files, facts["taken"] = snapshot.taken.as_stored()
        cells |= of_files
    if snapshot.model is not None:
        cells["attachment"] = np.frombuffer(snapshot.model, np.uint8)
    if snapshot.schema.timing.session_gap:
        facts["watermark"] = asdict(snapshot.watermark)
    if snapshot.open_sessions:
        facts["open_sessions"] = asdict(snapshot.open_sessions)
    if snapshot.sample.settings.period:
        facts["ledger"] = snapshot.ledger.as_stored()
    if snapshot.rebuild:
        facts["rebuild"] = snapshot.rebuild._asdict()
    facts |= {name: index.as_stored() for name, index in snapshot.indexes.items() if index.has_files}
    return cells, facts


def decode(data: bytes, location: str, remedy: str = RESTORE) -> Snapshot:
    def damaged(cause: str) -> DamagedSnapshot:
        return DamagedSnapshot(f"{location} is damaged: {cause}. {remedy}")

    line, _, body = data.partition(b"\n")
    try:
        header = json.loads(line)
        version = int(header["version"])
        is_ours = header["format"] == FORMAT
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise damaged("its first line is not a snapshot's") from None
    if is_ours and version > VERSION:
        raise StateError(
            f"{location} was written by a newer rps_spark, in format version {version}; "
            f"this one reads up to version {VERSION}. Upgrade rps_spark."
        )
    if not is_ours or version < 1 or hashlib.sha256(body).hexdigest() != header.get("sha256"):
        raise damaged("its checksum does not match")
    try:
        if "zstd" in header:
            if not 0 <= header["zstd"] <= MOST_EXPANSION * len(body):
                raise ValueError(f"it states a size that its {len(body):,} bytes cannot hold")
            body = pa.decompress(body, header["zstd"], "zstd", asbytes=True)
        return snapshot_from(*migrated(*unpack_columns(body), version))
    except (ValueError, LookupError, TypeError, AttributeError, OSError, pa.ArrowException) as error:
        raise damaged(str(error)) from None


def snapshot_from(cells: dict[str, pa.Array], facts: dict[str, Any]) -> Snapshot:
    """Make a snapshot of the cells and facts of today's format."""
    return Snapshot(
        sample_from(cells, facts),
        _schema_in(json.dumps(facts["reading"])),
        cursor=facts["cursor"] and Cursor(**facts["cursor"]),
        model=cells["attachment"].to_numpy().tobytes() if "attachment" in cells else None,
        taken=Taken.from_stored(cells, facts["taken"]) if "taken" in facts else NOTHING_TAKEN,
        watermark=Watermark(**facts.get("watermark", {})),
        open_sessions=OpenSessions(**facts["open_sessions"]) if "open_sessions" in facts else None,
        ledger=Ledger.from_stored(facts["ledger"]) if "ledger" in facts else Ledger(),
        rebuild=Rebuild(**facts["rebuild"]) if "rebuild" in facts else None,
        **{name: KeyIndex.from_stored(facts[name]) for name in INDEXES if name in facts},
    )


@lru_cache(maxsize=16)
def _schema_in(stored: str) -> InputSchema:
    """Make the schema that some JSON holds. All the sketches of a state or of a table hold the same."""
    return InputSchema.of(**json.loads(stored))
