"""Open a command's inputs, and keep them apart from what it writes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.answers.opener import GIVE_BOUNDED, Opener
from rps_spark.cli import console
from rps_spark.cli.request import Request, lazy_spark
from rps_spark.cli.results import keeping_rejected
from rps_spark.cluster.cluster_mode import YARN, container_manager
from rps_spark.reading.files.locations import Locations
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.writing.places import check_outside_inputs


class CommandOpener(Opener):
    """The `Opener` of one command, whose Spark session ends with it."""

    def __init__(self, request: Request, spark: LazySpark | None = None) -> None:
        super().__init__(request.engine, spark or lazy_spark(request))
        self._destinations = request.destinations
        self._inputs: list[str] = []

    def engines(self, inputs: Sequence[Any], options: Options, if_streaming: str = GIVE_BOUNDED) -> list[Engine]:
        if container_manager() == YARN:
            # YARN ends a driver that has not started Spark within 100 seconds.
            self.spark.start()
        self._inputs = [location for locations in inputs for location in locations]
        check_outside_inputs(self._inputs, state=self._destinations.state, sketches=self._destinations.sketches)
        return super().engines(inputs, options, if_streaming)

    @contextmanager
    def keeping_rejected(self) -> Iterator["CommandOpener"]:
        """Store the rows that a question skips, once it has been answered."""
        with keeping_rejected(self._destinations, self.spark) as on_skipped:
            self.on_skipped = on_skipped
            yield self

    def _spark_engine(self, inputs: Locations, options: Options) -> Engine:
        from rps_spark.spark.table_outputs import check_table_output

        check_table_output(self.spark.start(), self._destinations.outputs, inputs)
        return super()._spark_engine(inputs, options)

    def _needs_spark(self) -> list[str]:
        return super()._needs_spark() + (["a table as --output"] if self._destinations.has_table else [])

    def _check_files(self, files: Sequence[Entry]) -> None:
        self._destinations.check_inputs_survive((file.name for file in files), self.spark.session)
        super()._check_files(files)

    def _before_survey(self, engines: Sequence[Engine]) -> None:
        self._destinations.check_outside_inputs(self._inputs, self.spark.session)
        for engine in engines:
            engine.progress_bar = console.progress
