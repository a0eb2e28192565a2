"""A sketch: one sample as the bytes of a snapshot, for a cell of a table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rps_spark.errors import InputError, StateError
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import listed
from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.snapshot import Snapshot, decode, encode
from rps_spark.state.stored_options import merged_schema

SKETCH_COLUMN = "sketch"
_NO_SCHEMA = InputSchema()


def without_keys(schema: InputSchema) -> InputSchema:
    """Return how the rows of a single key are read."""
    return schema.changed(by=(), key_types=())


def to_sketch(sample: Sample, schema: InputSchema) -> bytes:
    """Encode one sample, whose schema has no keys."""
    return encode(Snapshot(replace(sample, settings=sample.settings.without_periods()), schema), compact=True)


def entry_of(sample: Sample) -> KeyEntry:
    """Encode the sample of a key or a period for its state, which has the schema and the history."""
    return KeyEntry(to_sketch(replace(sample, history=()), _NO_SCHEMA), sample.tally.rows, latest_step_of(sample))


def latest_step_of(sample: Sample) -> float | None:
    """Return the latest time step in which a sample with a window has a row, or None if it has no window."""
    if not sample.settings.window_steps:
        return None
    steps = [*sample.window.masses.steps[-1:], *sample.window_rows.steps.steps[-1:]]
    # With neither, it has nothing in the window.
    return float(max(steps, default=sample.window.time - sample.settings.window_steps))


def sample_in(index: KeyIndex, name: str) -> Sample:
    """Return an entry's sample as of its own latest batch. It may be undrawn."""
    return from_sketch(index.content(name)).sample


def from_sketch(sketch: object) -> Snapshot:
    """Decode a sketch, whose sample may be undrawn, or refuse it with the cause."""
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


def gathered(sketches: Iterable[tuple[str, bytes]], most_bytes: int) -> Iterator[dict[str, bytes]]:
    """Gather named sketches into runs, of which each ends once it has so many bytes."""
    some = {}
    size = 0
    for name, sketch in sketches:
        some[name] = sketch
        size += len(sketch)
        if size >= most_bytes:
            yield some
            some = {}
            size = 0
    if some:
        yield some


def check_same_key(stored: Sequence[str], new: Sequence[str], location: str) -> None:
    """Refuse to add sketches to a table that has other columns."""
    if set(stored) != set(new):
        raise InputError(
            f"--sketches {location} has the columns {listed(stored)}, so those of {listed(new)} cannot be added to it. "
            "Name a new path, or delete that one."
        )
