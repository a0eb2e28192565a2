"""Choose the engine for a command's input: this process where it will do, and otherwise Spark."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rps_spark.cli import console
from rps_spark.cli.destinations import check_outside_inputs
from rps_spark.cli.lazy_spark import LazySpark
from rps_spark.cli.request import Request
from rps_spark.cluster.cluster_mode import YARN, container_manager
from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.reading.files.formats import infer_format
from rps_spark.reading.files.listing import is_delta_table, list_files
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import local_path
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.writing.outputs import TABLE_FORMATS

_TABLE_OR_JSON_SUFFIX = re.compile(r"\.(parquet|pq|orc|avro|jsonl?|ndjson)(\.\w+)?$")


def open_engine(options: Options, request: Request, spark: LazySpark) -> Engine:
    """Open and survey the request's inputs."""
    (engine,) = open_engines([request.inputs], options, request, spark)
    return engine


def open_engines(sides: Sequence[Sequence[str]], options: Options, request: Request, spark: LazySpark) -> list[Engine]:
    """Open an engine on each list of inputs, and survey them together so that all make the same items."""
    if container_manager() == YARN:
        # YARN ends a driver that has not started Spark within 100 seconds.
        spark.start()
    check_outside_inputs(request.inputs, state=request.destinations.state, sketches=request.destinations.sketches)
    engines = []
    for inputs in sides:
        engine = _local_engine(inputs, options, request, spark) or _spark_engine(inputs, options, request, spark)
        engine.progress_bar = console.progress
        engines.append(engine)
    request.destinations.check_outside_inputs([name for inputs in sides for name in inputs], spark.session)
    engines[0].survey(*engines[1:])
    return engines


def only_spark_reads(inputs: Sequence[str], format: str | None) -> bool:
    """Tell whether an input is remote, or is a table with a log of its own."""
    if format in TABLE_FORMATS:
        return True
    return any(
        local_path(name) is None or (format is None and is_delta_table(name, LocalFileSystem())) for name in inputs
    )


def may_have_lines(inputs: Sequence[str]) -> bool:
    """Tell whether the input may be lines of text, since nothing in its name says that it is a table or JSON."""
    first = inputs[0]
    if only_spark_reads(inputs, None):
        return local_path(first) is None and not first.startswith("table:") and not _TABLE_OR_JSON_SUFFIX.search(first)
    files = list_files([first], skip_missing=True)
    return not files or not _TABLE_OR_JSON_SUFFIX.search(files[0].name)


def _local_engine(inputs: Sequence[str], options: Options, request: Request, spark: LazySpark) -> Engine | None:
    """Open the inputs in this process. Return None if they are work for Spark."""
    schema = options.schema
    # What needs Spark, as a refusal of --engine local would name it.
    needs_spark = request.engine.spark.given_flags
    if request.destinations.has_table:
        needs_spark.append("a table as --output")
    if only_spark_reads(inputs, schema.format):
        needs_spark.append(f"{inputs[0]}, a table or not on this machine,")
    else:
        files = list_files(inputs, skip_missing=bool(needs_spark))
        request.destinations.check_inputs_survive((file.name for file in files), spark.session)
        files = files_that_may_pass(files, schema)
        if not needs_spark and not request.engine.asks_for_spark:
            schema = _with_format(schema, files)
            if schema.format in LOCAL_FORMATS:
                return LocalEngine(replace(options, schema=schema), files)
            needs_spark.append(f"--format {schema.format}")
    if request.engine.forbids_spark:
        raise InputError(f"{needs_spark[0]} needs Spark, and --engine local does not use it. Use --engine spark.")
    return None


def _with_format(schema: InputSchema, files: Sequence[Entry]) -> InputSchema:
    """Settle the format by the files, or by the options if the files show none."""
    if settled := infer_format(files, schema):
        return settled
    implied = "csv" if schema.names_columns else "itemsets"
    return schema.changed(format=schema.format or implied)


def _spark_engine(inputs: Sequence[str], options: Options, request: Request, spark: LazySpark) -> Engine:
    """Open the inputs on Spark. If there is nothing to read, return an engine with no rows."""
    from rps_spark.spark.engine import SparkEngine
    from rps_spark.spark.sources.inputs import open_source
    from rps_spark.spark.table_outputs import check_table_output

    session = spark.start()
    check_table_output(session, request.destinations.outputs, inputs)
    source = open_source(session, inputs, options.schema, request.engine.spark.source_option)
    if source is None:
        return LocalEngine(options)
    request.destinations.check_inputs_survive((file.name for file in source.files), session)
    return SparkEngine(source, options)
