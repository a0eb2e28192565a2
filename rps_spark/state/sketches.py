"""A sketch: one sample as the bytes of a snapshot, for a cell of a table."""

from collections.abc import Iterable
from dataclasses import replace

from rps_spark.errors import InputError, StateError
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.snapshot import Snapshot, decode, encode
from rps_spark.state.stored_options import merged_schema

SKETCH_COLUMN = "sketch"


def without_keys(schema: InputSchema) -> InputSchema:
    """Return how the rows of a single key are read."""
    return schema.changed(by=(), key_types=())


def to_sketch(sample: Sample, schema: InputSchema) -> bytes:
    """Encode one sample, whose schema has no keys."""
    return encode(Snapshot(sample, schema))


def from_sketch(sketch: object) -> Snapshot:
    """Decode a sketch, or refuse it with the cause."""
    if not isinstance(sketch, bytes | bytearray | memoryview):
        raise InputError(
            f"a sketch is bytes, not a {type(sketch).__name__}. Give a cell of the column {SKETCH_COLUMN!r}."
        )
    snapshot = decode(bytes(sketch), "the sketch", remedy="Make it again from its rows.")
    if snapshot.schema.by:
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
            schema = merged_schema(whole, other)
            whole = replace(whole, sample=whole.sample.merge(other.sample), schema=schema)
    return None if whole is None else to_sketch(whole.sample, whole.schema)
