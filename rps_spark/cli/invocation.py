"""What a command was asked for: its options, its outputs, and the engine to run on."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import console
from rps_spark.cluster.cluster_mode import YARN, check_lasts, container_manager, is_submitted
from rps_spark.cluster.locations import is_on_hdfs, open_folder, storage_for, with_host
from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.option_names import flag
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.options.table import OPTIONS
from rps_spark.reading.files.formats import settle_format
from rps_spark.reading.files.globs import Glob
from rps_spark.reading.files.listing import is_delta_table, list_files
from rps_spark.reading.files.paths import full_name, local_path
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.reading.files.storage import LocalStorage, Storage
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.writing.folders import Folder
from rps_spark.writing.outputs import STANDARD_OUTPUT, TABLE_FORMATS, Outputs

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_TARGETS = ("output", "summary", "rejected", "predictions", "plot")
_TYPED = re.compile(r"\.(parquet|pq|orc|avro|jsonl?|ndjson)(\.\w+)?$")
_SPARK_FLAGS = ("master", "remote", "conf", "source_option", "jars", "packages")


class Invocation:
    """Lives as long as its click command, which closes whatever it has opened."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        console.configure(given["quiet"], given["log_format"])
        console.hide_secrets({**given.get("conf", {}), **given.get("source_option", {}), "": given.get("remote") or ""})
        self.given = given
        self.keywords = {name: given[name] for name in OPTIONS if name in given}
        self.outputs = Outputs(given.get("output"), given.get("output_format"), given.get("summary"))
        for (one, path), (other, other_path) in combinations(self._targets().items(), 2):
            if _identity(path) == _identity(other_path):
                raise InputError(f"--{one} and --{other} both name {path}. Give each its own path.")
        for option, path in self._targets().items():
            check_lasts(option, path)
        self._resources = click.get_current_context().with_resource(ExitStack())
        self.inputs = [self._spooled() if name == "-" else name for name in given.get("inputs", ())]
        self.spark: SparkSession | None = None
        self.is_published = False
        """Whether a stream's last batch has written the output already."""

    @property
    def prints(self) -> bool:
        """Whether the result goes to the terminal, for people."""
        return not self.outputs.output and self.outputs.summary != STANDARD_OUTPUT

    def count(self, default: int) -> int:
        """How many results are asked for."""
        return int(self.given["top"] or default if self.given["n"] is None else self.given["n"])

    @property
    def spark_flags(self) -> list[str]:
        return [flag(name) for name in _SPARK_FLAGS if self.given[name]]

    def _spooled(self) -> str:
        """Standard input as a file, since a format is guessed before it is read."""
        path = Path(self._resources.enter_context(tempfile.TemporaryDirectory())) / "standard-input"
        with path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return str(path)

    def may_have_lines(self, inputs: Sequence[str]) -> bool:
        """Whether nothing in its name says that the input is a table or JSON."""
        if self.is_for_spark(None, inputs):
            return local_path(inputs[0]) is None and not inputs[0].startswith("table:") and not _TYPED.search(inputs[0])
        return not any(_TYPED.search(file.name) for file in list_files(inputs[:1], skip_missing=True)[:1])

    def is_for_spark(self, format: str | None, inputs: Sequence[str] = ()) -> bool:
        """Whether the input is remote, or a table whose log only Spark reads."""
        return format in TABLE_FORMATS or any(
            local_path(name) is None or (format is None and is_delta_table(name, LocalStorage()))
            for name in inputs or self.inputs
        )

    def open_engine(self, options: Options) -> Engine:
        return self.open_engines(options, [self.inputs])[0]

    def open_engines(self, options: Options, sides: Sequence[Sequence[str]]) -> list[Engine]:
        """The one place where a command's engine is chosen, for each list of inputs."""
        if container_manager() == YARN:
            # YARN ends a driver that has not started Spark within 100 seconds.
            self.start_spark()
        engines = [self._local_engine(options, inputs) or self._spark_engine(options, inputs) for inputs in sides]
        for engine in engines:
            engine.progress_bar = console.progress
        engines[0].survey(*engines[1:])
        return engines

    def _local_engine(self, options: Options, inputs: Sequence[str]) -> Engine | None:
        """None if this is work for Spark."""
        asked, reading = self.given["engine"], options.reading
        needs_spark = self.spark_flags + ["a table as --output"] * self.outputs.is_table
        self.check_outside_inputs("state")
        if self.is_for_spark(reading.format, inputs):
            needs_spark.append(f"{inputs[0]}, a table or not on this machine,")
        else:
            files = list_files(inputs, skip_missing=bool(needs_spark))
            self.check_inputs_survive(file.name for file in files)
            files = files_that_may_pass(files, reading)
        if not needs_spark and asked != "spark":
            format = reading.format or ("csv" if reading.names_columns else "itemsets")
            reading = settle_format(files, reading) or reading.changed(format=format)
            if reading.format in LOCAL_FORMATS:
                return LocalEngine(replace(options, reading=reading), files)
            needs_spark.append(f"--format {reading.format}")
        if asked == "local":
            raise InputError(f"{needs_spark[0]} needs Spark, and --engine local does not use it. Use --engine spark.")
        return None

    def _spark_engine(self, options: Options, inputs: Sequence[str]) -> Engine:
        from rps_spark.spark.engine import SparkEngine
        from rps_spark.spark.sources.inputs import open_source
        from rps_spark.spark.table_outputs import check_table_output

        spark = self.start_spark()
        check_table_output(spark, self.outputs, inputs)
        if (source := open_source(spark, inputs, options.reading, self.given["source_option"])) is None:
            return LocalEngine(options)
        self.check_inputs_survive(file.name for file in source.files)
        return SparkEngine(source, options)

    def check_inputs_survive(self, files: Iterable[str]) -> None:
        targets = {_identity(with_host(path, self.spark)): (option, path) for option, path in self._targets().items()}
        for file in files if targets else ():
            if found := targets.get(_identity(file)):
                raise InputError(
                    f"--{found[0]} {found[1]} is also an input, and would be overwritten. Choose another path."
                )

    def check_outside_inputs(self, *options: str) -> None:
        for option, location in product(options, self.inputs):
            path, storage = self.given.get(option), LocalStorage()
            if path and path != STANDARD_OUTPUT and Glob.of(location, storage).in_full().takes(full_name(path)):
                raise InputError(f"--{option} {path} lies within the input, and would be read as data. Move it.")

    def _targets(self) -> dict[str, str]:
        targets = {option: self.given.get(option) for option in _TARGETS}
        # A stream keeps its bad rows in its state.
        is_stream = "trigger" in self.given and self.given["state"]
        if self.given.get("on_bad_row") == "skip" and "rejected" in self.given and not is_stream:
            targets["rejected"] = self.rejected_path
        return {option: path for option, path in targets.items() if path and path != STANDARD_OUTPUT}

    @property
    def rejected_path(self) -> str:
        for path in (None if self.outputs.is_table else self.outputs.output, self.outputs.summary):
            if path and path != STANDARD_OUTPUT and not self.given["rejected"]:
                return f"{os.path.splitext(path)[0] if local_path(path) else path}.rejected.jsonl"
        return self.given["rejected"] or "rps.rejected.jsonl"

    def start_spark_for(self, stored: str) -> None:
        """If it is remote and the input is for Spark, since Spark's settings may be what opens it."""
        is_wanted = self.spark_flags or self.given["engine"] == "spark" or self.is_for_spark(self.given["format"])
        if local_path(stored) is None and is_wanted and self.given["engine"] != "local":
            self.start_spark()

    def start_spark(self) -> "SparkSession":
        from rps_spark.spark.failures import plain_errors
        from rps_spark.spark.session import open_session
        from rps_spark.spark.sources.inputs import warn_of_risks

        if self.spark:
            return self.spark
        given = self.given
        warn_of_risks(given["source_option"])
        if given["master"] and given["remote"]:
            raise InputError("--master and --remote name two different Sparks. Give one of them.")
        connectors = {"spark.jars": given["jars"], "spark.jars.packages": given["packages"]}
        conf = {name: value for name, value in connectors.items() if value} | given["conf"]
        with plain_errors():
            session = open_session(given["master"], given["remote"], conf, given["spark_log_level"])
            self.spark = self._resources.enter_context(session)
        assert self.spark
        return self.spark

    def opener(self, location: str) -> Folder:
        """Open a folder of states or results, through Spark if this command has started it."""
        return open_folder(location, self._session_for(location))

    def storage_of(self, location: str) -> Storage:
        """Find where files lie, through Spark if this command has started it."""
        return storage_for(self._session_for(location))(location)

    def _session_for(self, location: str) -> "SparkSession | None":
        # Under spark-submit, the settings that it was given may be what opens HDFS.
        if is_on_hdfs(location) and is_submitted():
            self.start_spark()
        return self.spark


def _identity(location: str) -> object:
    """The same for every name of one file, links included."""
    with suppress(OSError):
        status = os.stat(local_path(location) or "")
        return status.st_dev, status.st_ino
    return full_name(location)
