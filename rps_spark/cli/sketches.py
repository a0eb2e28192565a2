"""Where `rps sample --sketches` writes its table."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.cli import results
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted
from rps_spark.sampling.advice import nearly_unique
from rps_spark.state.sketches import SKETCH_COLUMN
from rps_spark.storage.file_system import Entry
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.paths import full_name, is_hidden
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.sketching import sketch_schema, sketch_tables, sketches_here
from rps_spark.writing.outputs import Outputs, check_writable
from rps_spark.writing.row_files import file_bytes


class SketchTarget:
    """A table, or Parquet: a folder if Spark writes it, and otherwise a file. It is checked before any work."""

    def __init__(self, target: Outputs, inputs: tuple[str, ...], engine: Engine, spark: LazySpark) -> None:
        self._target = target
        self._inputs = inputs
        self._engine = engine
        self._spark = spark
        self._is_on_spark = engine.is_distributed or target.is_table
        assert target.output
        self._location = target.output
        self._umask = umask_for(inputs, target.output)
        if target.is_table:
            from rps_spark.spark.table_outputs import check_table_output

            check_table_output(spark.start(), target, inputs)
            return
        if not self._is_on_spark:
            check_writable("sketches", self._location)
        _check_holds_only_sketches(self._location, spark)

    def write_from_input(self, on_skipped: OnSkipped) -> dict[str, Any]:
        """Sketch the engine's input, with no process holding all the sketches, and return the summary."""
        engine = self._engine
        if engine.is_distributed:
            from rps_spark.spark.engine import SparkEngine
            from rps_spark.spark.sketch_outputs import write_sketches
            from rps_spark.spark.sketches import sketch_frame

            assert isinstance(engine, SparkEngine)
            frame, tally = sketch_frame(engine, on_skipped)
            keys = write_sketches(frame, self._target, self._umask)
        else:
            sketches, tally = sketches_here(engine, on_skipped)
            keys = self.write(sketches)
        seed = engine.options.settings.seed
        log.info("%s from %s (seed %d)", counted(keys, "sketch", "sketches"), counted(tally.rows, "row"), seed)
        warnings = [*tally.warnings(), *nearly_unique(keys, tally.rows)]
        results.log_warnings(warnings)
        of_keys = {"by": list(engine.options.schema.by), "keys": keys}
        return tally.row_counts() | {"seed": seed, "cuts": tally.cuts, **of_keys, "warnings": warnings}

    def write(self, sketches: Iterable[tuple[str, bytes]]) -> int:
        """Write sketches that are made in this process, and return their number."""
        schema = self._engine.options.schema
        if self._is_on_spark:
            from rps_spark.spark.sketch_outputs import write_sketches
            from rps_spark.spark.sketches import frame_of

            return write_sketches(frame_of(self._spark.start(), sketches, schema), self._target, self._umask)
        sizes = []

        def tables() -> Iterator[pa.Table]:
            for table in sketch_tables(sketches, schema):
                sizes.append(len(table))
                yield table

        with results.spooled(self._location, self._spark, self._inputs) as write:
            for data in file_bytes(tables(), "parquet", sketch_schema(schema)):
                write(data)
        return sum(sizes)


def _check_holds_only_sketches(location: str, spark: LazySpark) -> None:
    """Refuse a file or a folder that holds anything else, since that would be lost."""
    storage = spark.file_system_of(location)
    entry = storage.entry(full_name(location))
    if entry is None:
        return
    files = storage.entries(entry.name) if entry.is_folder else [entry]
    if not all(is_hidden(file.name.rpartition("/")[2]) or _holds_sketches(file) for file in files):
        raise InputError(f"--sketches {location} holds other data, which would be replaced. Name a new path.")


def _holds_sketches(file: Entry) -> bool:
    import pyarrow.parquet

    if file.is_folder:
        return False
    try:
        with file.open() as raw:
            return bool(pyarrow.parquet.read_schema(raw).names[-1:] == [SKETCH_COLUMN])
    except pa.ArrowException:
        return False
