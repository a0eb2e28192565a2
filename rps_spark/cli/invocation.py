"""What a command was asked for: its job, its outputs, and the engine to run on."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import combinations, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rps_spark import local
from rps_spark.cli import console
from rps_spark.errors import InputError
from rps_spark.formats.paths import is_delta_table, list_files, local_path
from rps_spark.formats.reading import LOCAL_FORMATS, Reading
from rps_spark.options import READING, SETTINGS
from rps_spark.state.folders import Opener, open_folder
from rps_spark.state.outputs import STANDARD_OUTPUT, Outputs

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from rps_spark.spark.passes import Source

_TARGETS = ("output", "summary", "rejected", "predictions", "plot")
_SPARK_FLAGS = ("master", "remote", "conf", "source_option", "jars", "packages")


class Invocation:
    """Lives as long as its click command, which closes whatever it has opened."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        console.configure(given["quiet"], given["log_format"])
        console.hide_secrets({**given.get("conf", {}), **given.get("source_option", {}), "": given.get("remote") or ""})
        self.given = given
        self.options = {name: given[name] for name in (*SETTINGS, *READING) if name in given}
        self.outputs = Outputs(given.get("output"), given.get("output_format"), given.get("summary"))
        for (one, path), (other, other_path) in combinations(self._targets().items(), 2):
            if os.path.abspath(path) == os.path.abspath(other_path):
                raise InputError(f"--{one} and --{other} both name {path}. Give each its own path.")
        self._resources = click.get_current_context().with_resource(ExitStack())
        self.inputs = [self._spooled() if name == "-" else name for name in given.get("inputs", ())]
        self.spark: SparkSession | None = None

    def _spooled(self) -> str:
        """Standard input as a file, since a format is guessed before it is read."""
        path = Path(self._resources.enter_context(tempfile.TemporaryDirectory())) / "standard-input"
        with path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return str(path)

    def local_files(self, reading: Reading) -> tuple[list[Path], Reading] | None:
        """The files and how to read them, or None if this is work for Spark."""
        engine = self.given["engine"]
        flags = [name for name in _SPARK_FLAGS if self.given[name]]
        if engine == "local" and (flags or self.outputs.is_table):
            culprit = f"--{flags[0].replace('_', '-')}" if flags else "a table as --output"
            raise InputError(f"{culprit} needs Spark, and --engine local does not use it. Drop one of them.")
        remote = any(local_path(name) is None or is_delta_table(name) for name in self.inputs)
        if engine == "local" and any(map(is_delta_table, self.inputs)):
            raise InputError("a Delta table is read by Spark alone. Use --engine spark.")
        if engine != "local" and remote:
            return None
        files = list_files(self.inputs)
        self.check_inputs_survive(files)
        self.check_outside_inputs("state")
        if engine != "local" and (engine or flags or self.outputs.is_table):
            return None
        reading = local.settle_format(files, reading)
        if engine is None and reading.format not in LOCAL_FORMATS:
            return None
        return files, local.settle_files(files, reading)

    def check_inputs_survive(self, files: Sequence[Path]) -> None:
        for option, path in self._targets().items():
            if os.path.exists(path) and any(os.path.samefile(path, file) for file in files):
                raise InputError(f"--{option} {path} is also an input, and would be overwritten. Choose another path.")

    def check_outside_inputs(self, *options: str) -> None:
        folders = [Path(path).absolute() for path in map(local_path, self.inputs) if path]
        for option, folder in product(options, folders):
            path = Path(local_path(self.given.get(option) or "") or os.devnull).absolute()
            if path.is_relative_to(folder) and not "".join(path.relative_to(folder).parts).startswith(("_", ".")):
                raise InputError(
                    f"--{option} {self.given[option]} lies within the input, and would be read as data. Move it."
                )

    def _targets(self) -> dict[str, str]:
        return {option: path for option in _TARGETS if (path := self.given.get(option)) and path != STANDARD_OUTPUT}

    def start_spark(self) -> "SparkSession":
        from rps_spark.spark.failures import plain_errors
        from rps_spark.spark.session import open_session

        given = self.given
        if given["master"] and given["remote"]:
            raise InputError("--master and --remote name two different Sparks. Give one of them.")
        connectors = {"spark.jars": given["jars"], "spark.jars.packages": given["packages"]}
        conf = {name: value for name, value in connectors.items() if value} | given["conf"]
        with plain_errors():
            session = open_session(given["master"], given["remote"], conf, given["spark_log_level"])
            self.spark = self._resources.enter_context(session)
        assert self.spark
        return self.spark

    def bounded_source(self, reading: Reading) -> "Source | None":
        """The input on Spark, ready to be read; None if it is empty."""
        from rps_spark.spark.sources import open_source
        from rps_spark.spark.surveys import surveyed
        from rps_spark.spark.tables import table_provider

        spark = self.spark or self.start_spark()
        table_provider(spark, self.outputs)
        source = open_source(spark, self.inputs, reading, self.given["source_option"], streaming=False)
        return source and surveyed(source)[0]

    @property
    def opener(self) -> Opener:
        if self.spark is None:
            return open_folder
        from rps_spark.spark.hadoop import opener_for

        return opener_for(self.spark)

    @contextmanager
    def spark_progress(self) -> Iterator[None]:
        from rps_spark.spark.session import task_counts

        done = threading.Event()

        def watch() -> None:
            with console.progress(" tasks") as bar, suppress(Exception):
                while not done.wait(console.PROGRESS_DELAY_SECONDS) and self.spark:
                    finished, bar.total = task_counts(self.spark)
                    bar.update(finished - bar.n)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
