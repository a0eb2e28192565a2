"""Open a table of sketches as a state with keys."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa

from rps_spark.answers.lazy_spark import EngineChoice, LazySpark
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns import limits
from rps_spark.reading.files.listing import is_delta_table, list_files
from rps_spark.reading.files.locations import Locations, locations_in
from rps_spark.reading.files.parquet import open_parquet
from rps_spark.reading.files.signatures import SIGNATURE_BYTES, binary_format_of
from rps_spark.reading.python_batches import is_pandas, is_polars, is_spark
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import key_type_name, row_keys
from rps_spark.state.key_index import KeyEntry
from rps_spark.state.keyed import passing, tests_only_keys, with_entries
from rps_spark.state.sketches import SKETCH_COLUMN, entry_of, from_sketch, latest_step_of
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.stored_options import merged_schema
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import is_hidden, is_table_name, local_path, partition_values
from rps_spark.values.items import column_of
from rps_spark.writing.outputs import TABLE_FORMATS

_SKETCHES_AT_ONCE = 256


def sketches_in(source: Any, spark: LazySpark, choice: EngineChoice, asked: InputSchema) -> Snapshot | None:
    """Return the state that a frame or a location of sketches stands for, or None if it holds something else.

    Only the keys that pass the condition that is `asked` are held, if that tests nothing else.
    """
    locations = locations_in(source, takes_lines=True)
    if locations is None:
        tables = _of_frame(source)
    elif locations[0].startswith("kafka:") or asked.format not in (None, "parquet", *TABLE_FORMATS):
        tables = None
    elif is_table_name(locations[0]) or asked.format in TABLE_FORMATS or _is_delta(locations[0], spark):
        tables = None if choice.forbids_spark else _of_table(locations[0], spark, asked.format or "delta")
    else:
        tables = _of_files(locations, spark)
    return None if tables is None else _state_of(tables, asked)


def are_sketches(schema: pa.Schema) -> bool:
    """Tell whether these are the columns of some keys and of their sketches."""
    if SKETCH_COLUMN not in schema.names:
        return False
    return schema.field(SKETCH_COLUMN).type in (pa.binary(), pa.large_binary(), pa.binary_view())


def _of_frame(frame: Any) -> Iterator[pa.Table] | None:
    if is_spark(frame):
        return _of_spark_frame(frame)
    is_frame = (is_pandas(frame) or is_polars(frame)) and type(frame).__name__ == "DataFrame"
    names = frame.column_names if isinstance(frame, pa.Table) else list(frame.columns) if is_frame else []
    if SKETCH_COLUMN not in names:
        return None
    table = pa.Table.from_pandas(frame, preserve_index=False) if is_pandas(frame) else pa.table(frame)
    return iter([table]) if are_sketches(table.schema) else None


def _of_spark_frame(frame: Any) -> Iterator[pa.Table] | None:
    from rps_spark.spark.sketch_outputs import collected_sketches

    is_candidate = (SKETCH_COLUMN, "binary") in getattr(frame, "dtypes", ()) and not frame.isStreaming
    return collected_sketches(frame, _SKETCHES_AT_ONCE) if is_candidate else None


def _is_delta(location: str, spark: LazySpark) -> bool:
    with suppress(InputError, OSError):
        return is_delta_table(location, spark.file_system_of(location))
    return False


def _of_table(location: str, spark: LazySpark, format: str) -> Iterator[pa.Table] | None:
    from rps_spark.spark.sources.inputs import table_frame

    return _of_spark_frame(table_frame(spark.start(), location, format))


def _first_file(location: str, spark: LazySpark) -> Entry | None:
    """Return a file, or any one that a folder holds at any depth, without listing them all."""
    file_system = spark.file_system_of(location)
    entry = file_system.entry(local_path(location) or location)
    while entry and entry.is_folder:
        visible = (each for each in file_system.entries(entry.name) if not is_hidden(os.path.basename(each.name)))
        entry = next(visible, None)
    # A pipe can be read only once.
    return entry if entry and entry.size else None


def _of_files(locations: Locations, spark: LazySpark) -> Iterator[pa.Table] | None:
    import pyarrow.parquet

    # What cannot be opened is refused when it is read as input.
    files = []
    with suppress(InputError, OSError):
        if first := _first_file(locations[0], spark):
            with first.open() as raw:
                is_parquet = binary_format_of(raw.read(SIGNATURE_BYTES)) == "parquet"
                with suppress(pa.ArrowException):
                    if is_parquet and are_sketches(pyarrow.parquet.read_schema(raw)):
                        files = list_files(locations, spark.file_system_of)

    def tables() -> Iterator[pa.Table]:
        for file in files:
            with file.open() as raw, open_parquet(raw, file.name) as parquet:
                if not are_sketches(parquet.schema_arrow):
                    raise InputError(f"{file.name} holds no sketches, as {files[0].name} does. Give sketches alone.")
                for table in map(pa.table, parquet.iter_batches(_SKETCHES_AT_ONCE)):
                    for name, value in partition_values(file.name).items():
                        table = table.append_column(name, pa.repeat(pa.scalar(value or None, pa.string()), len(table)))
                    yield table

    return tables() if files else None


def _state_of(tables: Iterable[pa.Table], asked: InputSchema) -> Snapshot:
    """Merge the sketches of each key, and make a clock of all."""
    clock: Snapshot | None = None
    entries: dict[str, KeyEntry] = {}
    for table in tables:
        by = [name for name in table.column_names if name != SKETCH_COLUMN]
        if not by:
            raise InputError("the sketches have no column of keys. Add one, or merge them with rps_merge.")
        of_keys = InputSchema.of(by=by, time_zone=asked.timing.time_zone)
        of_keys = of_keys.changed(key_types=[key_type_name(table.schema.field(name).type) for name in by])
        keys = row_keys({name: column_of(table, name) for name in by}, of_keys, {}).cells().to_pylist()
        passes = passing(keys, of_keys, asked) if tests_only_keys(of_keys, asked) else [True] * len(keys)
        for key, sketch, is_wanted in zip(keys, table[SKETCH_COLUMN].to_pylist(), passes, strict=True):
            if sketch is None or not is_wanted:
                continue
            own = from_sketch(sketch)
            clock = _clock_with(clock, own, of_keys)
            if key in entries:
                entries[key] = entry_of(from_sketch(entries[key].content).sample.merge(own.sample))
            else:
                entries[key] = KeyEntry(sketch, own.sample.tally.rows, latest_step_of(own.sample))
        if len(entries) > limits.MAX_QUESTION_KEYS:
            raise InputError(
                f"the sketches have more than {limits.MAX_QUESTION_KEYS:,} keys. Choose some with {option('where')}, "
                "or ask them in SQL."
            )
    if clock is None:
        cause = (
            f"no key of the sketches passes {option('where')}" if asked.condition else "the table of sketches is empty"
        )
        raise InputError(f"{cause}, so there is nothing to answer from.")
    return with_entries(clock, entries)


def _clock_with(clock: Snapshot | None, sketch: Snapshot, of_keys: InputSchema) -> Snapshot:
    """Move the clock on by one sketch. Refuse one whose law or items are not those of the others."""
    sample = sketch.sample
    own = replace(Sample(sample.settings).at_time(sample.reservoir.mass.time), tally=sample.tally)
    schema = sketch.schema.changed(by=of_keys.by, key_types=of_keys.found.key_types)
    if clock is None:
        return Snapshot(own, schema)
    return Snapshot(clock.sample.merge(own), merged_schema(clock, Snapshot(own, schema)))
