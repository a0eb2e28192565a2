"""A sketch: one sample as the bytes of a snapshot, for a cell of a table."""

from collections.abc import Iterable
from dataclasses import replace

from rps_spark.errors import InputError, StateError
from rps_spark.reading.options import Reading
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot, decode, encode
from rps_spark.state.stored_options import merged_reading

SKETCH_COLUMN = "sketch"


def without_keys(reading: Reading) -> Reading:
    """Return how the rows of a single key are read."""
    return reading.changed(by=(), key_types=())


def to_sketch(sample: Sample, reading: Reading) -> bytes:
    """Encode one sample, whose `reading` has no keys."""
    return encode(Snapshot(sample, reading))


def from_sketch(sketch: object) -> Snapshot:
    """Decode a sketch, or refuse it with the cause."""
    if not isinstance(sketch, bytes | bytearray | memoryview):
        raise InputError(
            f"a sketch is bytes, not a {type(sketch).__name__}. Give a cell of the column {SKETCH_COLUMN!r}."
        )
    snapshot = decode(bytes(sketch), "the sketch", remedy="Make it again from its rows.")
    if snapshot.reading.by:
        raise StateError("these bytes are the index of a state with keys, and no sketch. Open the state's folder.")
    return snapshot


def merged_sketches(sketches: Iterable[object]) -> bytes | None:
    """Merge the sketches that are not None, in any order with the same result. Return None if there is none."""
    given = [bytes(each) if isinstance(each, bytearray) else each for each in sketches if each is not None]
    whole = None
    # A sketch starts with its checksum, so this order is as good as random, and always the same.
    for sketch in sorted(given, key=lambda each: each if isinstance(each, bytes) else b""):
        other = from_sketch(sketch)
        if whole is None:
            whole = other
        else:
            reading = merged_reading(whole, other)
            whole = replace(whole, sample=whole.sample.merge(other.sample), reading=reading)
    return None if whole is None else to_sketch(whole.sample, whole.reading)
