"""Users' pickles hold a snapshot's bytes, so that they open in every later release as a state does."""

from dataclasses import replace
from typing import Any

from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.old_pickles import take_old_snapshot
from rps_spark.state.snapshot import INDEXES, Snapshot, decode, encode

_EMPTY: Any = KeyIndex()


def as_pickled(snapshot: Snapshot) -> dict[str, Any]:
    """Return a snapshot as nothing but bytes, numbers and text."""
    entries = {name: {key: each[:3] for key, each in index.entries.items()} for name, index in snapshot.indexes.items()}
    return {"snapshot": encode(replace(snapshot, **dict.fromkeys(INDEXES, _EMPTY))), **entries}


def from_pickled(attributes: dict[str, Any]) -> Snapshot:
    """Take the snapshot out of the attributes that a pickle of any release holds."""
    if "snapshot" not in attributes:
        attributes |= as_pickled(take_old_snapshot(attributes))
    snapshot = decode(attributes.pop("snapshot"), "the pickle", remedy="Make it again from its rows.")
    indexes: dict[str, Any] = {
        name: KeyIndex({key: KeyEntry(*stored) for key, stored in attributes.pop(name, {}).items()}) for name in INDEXES
    }
    return replace(snapshot, **indexes)
