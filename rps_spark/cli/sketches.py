"""Where `rps sample --sketches` writes its table."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.cli import results
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted
from rps_spark.sampling.advice import nearly_unique
from rps_spark.schema.keys import row_keys
from rps_spark.state.sketches import SKETCH_COLUMN, check_same_key
from rps_spark.storage.file_system import Entry
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.paths import full_name, is_hidden
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.sketching import sketch_schema, sketch_tables, sketches_here
from rps_spark.values.items import column_of
from rps_spark.writing.outputs import Outputs, check_writable
from rps_spark.writing.row_files import file_bytes

_SKETCHES_AT_ONCE = 256


class SketchTarget:
    """A table, or Parquet: a new one is a folder if Spark writes it, and otherwise a file. Its other keys stay."""

    def __init__(self, target: Outputs, inputs: tuple[str, ...], engine: Engine, spark: LazySpark) -> None:
        self._target = target
        self._inputs = inputs
        self._engine = engine
        self._spark = spark
        self._is_on_spark = engine.is_distributed or target.is_table
        assert target.output
        self._location = target.output
        self._umask = umask_for(inputs, target.output)
        self._stored: Entry | None = None
        if target.is_table:
            from rps_spark.spark.table_outputs import check_table_output

            check_table_output(spark.start(), target, inputs)
            return
        self._stored = _stored_sketches(self._location, spark)
        if self._stored:
            self._is_on_spark = self._stored.is_folder
        if not self._is_on_spark:
            check_writable("sketches", self._location)

    def write_from_input(self, on_skipped: OnSkipped) -> dict[str, Any]:
        """Sketch the engine's input, with no process holding all the sketches, and return the summary."""
        engine = self._engine
        if engine.is_distributed:
            from rps_spark.spark.engine import SparkEngine
            from rps_spark.spark.sketch_outputs import collected_sketches, write_sketches
            from rps_spark.spark.sketches import sketch_frame

            assert isinstance(engine, SparkEngine)
            frame, tally = sketch_frame(engine, on_skipped)
            if self._is_on_spark:
                keys = write_sketches(frame, self._target, self._umask)
            else:
                keys = self._write_file(collected_sketches(frame, _SKETCHES_AT_ONCE))
        else:
            sketches, tally = sketches_here(engine, on_skipped)
            keys = self.write(sketches)
        seed = engine.options.settings.seed
        held = counted(keys, "sketch", "sketches")
        log.info("%s in all, after %s (seed %d)", held, counted(tally.rows, "row"), seed)
        warnings = [*tally.warnings(), *nearly_unique(keys, tally.rows)]
        results.log_warnings(warnings)
        of_keys = {"by": list(engine.options.schema.by), "keys": keys}
        return tally.row_counts() | {"seed": seed, "cuts": tally.cuts, **of_keys, "warnings": warnings}

    def write(self, sketches: Iterable[tuple[str, bytes]]) -> int:
        """Write sketches that are made in this process, and return how many the target then has."""
        schema = self._engine.options.schema
        if self._is_on_spark:
            from rps_spark.spark.sketch_outputs import write_sketches
            from rps_spark.spark.sketches import frame_of

            return write_sketches(frame_of(self._spark.start(), sketches, schema), self._target, self._umask)
        return self._write_file(sketch_tables(sketches, schema))

    def _write_file(self, new: Iterable[pa.Table]) -> int:
        """Write a Parquet file of the new sketches, and of those that it had for other keys."""
        import pyarrow.parquet

        schema = self._engine.options.schema
        columns = sketch_schema(schema)
        written = set()
        sizes = []

        def keys_of(table: pa.Table) -> list[str]:
            return list(row_keys({name: column_of(table, name) for name in schema.by}, schema, {}).cells().to_pylist())

        def tables() -> Iterator[pa.Table]:
            for table in new:
                written.update(keys_of(table))
                yield table
            if self._stored:
                with self._stored.open() as raw:
                    stored = pyarrow.parquet.ParquetFile(raw)
                    check_same_key(stored.schema_arrow.names, columns.names, self._location)
                    for table in map(pa.table, stored.iter_batches(_SKETCHES_AT_ONCE)):
                        yield table.filter([key not in written for key in keys_of(table)]).select(columns.names)

        def as_stored(table: pa.Table) -> pa.Table:
            sizes.append(len(table))
            try:
                return table.cast(columns)
            except pa.ArrowException:
                raise InputError(f"--sketches {self._location} has keys of other types. Name a new path.") from None

        with results.spooled(self._location, self._spark, self._inputs) as write:
            for data in file_bytes(map(as_stored, tables()), "parquet", columns):
                write(data)
        return sum(sizes)


def _stored_sketches(location: str, spark: LazySpark) -> Entry | None:
    """Return the file or the folder at a location, if any. Refuse one that holds anything else, which would be lost."""
    storage = spark.file_system_of(location)
    entry = storage.entry(full_name(location))
    if entry is None:
        return None
    files = storage.entries(entry.name) if entry.is_folder else [entry]
    if not all(is_hidden(file.name.rpartition("/")[2]) or _holds_sketches(file) for file in files):
        raise InputError(f"--sketches {location} holds other data, which would be replaced. Name a new path.")
    return entry


def _holds_sketches(file: Entry) -> bool:
    import pyarrow.parquet

    if file.is_folder:
        return False
    try:
        with file.open() as raw:
            return bool(pyarrow.parquet.read_schema(raw).names[-1:] == [SKETCH_COLUMN])
    except pa.ArrowException:
        return False
