"""Users' pickles hold a snapshot's bytes, so that they open in every later release as a state does."""

from dataclasses import replace
from typing import Any

from rps_spark.sampling.sample import Sample
from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.old_pickles import take_old_snapshot
from rps_spark.state.sketches import to_sketch, without_keys
from rps_spark.state.snapshot import Snapshot, decode, encode


def as_pickled(snapshot: Snapshot) -> dict[str, Any]:
    """Return a snapshot as nothing but bytes, numbers and text."""
    schema = without_keys(snapshot.schema)
    keys = {
        key: (to_sketch(each.content, schema) if isinstance(each.content, Sample) else each.content, *each[1:3])
        for key, each in snapshot.keys.entries.items()
    }
    return {"snapshot": encode(replace(snapshot, keys=KeyIndex())), "keys": keys}


def from_pickled(attributes: dict[str, Any]) -> Snapshot:
    """Take the snapshot out of the attributes that a pickle of any release holds."""
    if "snapshot" not in attributes:
        attributes |= as_pickled(take_old_snapshot(attributes))
    snapshot = decode(attributes.pop("snapshot"), "the pickle", remedy="Make it again from its rows.")
    entries = {key: KeyEntry(*stored) for key, stored in attributes.pop("keys").items()}
    return replace(snapshot, keys=KeyIndex(entries))
