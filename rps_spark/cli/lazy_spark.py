"""A command's Spark session, which starts only when something needs it."""

from typing import TYPE_CHECKING

import click

from rps_spark.cli.request import SparkSettings
from rps_spark.cluster.cluster_mode import is_submitted
from rps_spark.cluster.locations import file_systems_for, is_on_hdfs, open_folder
from rps_spark.errors import InputError
from rps_spark.storage.file_system import FileSystem
from rps_spark.storage.folder import Folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class LazySpark:
    """Starts Spark on demand, and opens locations through it from then on. The click command closes it."""

    def __init__(self, settings: SparkSettings) -> None:
        self._settings = settings
        self._context = click.get_current_context()
        self.session: SparkSession | None = None
        """None until it has started."""

    def start(self) -> "SparkSession":
        """Return the session, after starting it if need be."""
        from rps_spark.spark.failures import plain_errors
        from rps_spark.spark.session import open_session
        from rps_spark.spark.sources.inputs import warn_of_risks

        if self.session:
            return self.session
        settings = self._settings
        warn_of_risks(settings.source_option)
        if settings.master and settings.remote:
            raise InputError("--master and --remote name two different Sparks. Give one of them.")
        with plain_errors():
            opening = open_session(settings.master, settings.remote, settings.session_conf, settings.spark_log_level)
            session = self._context.with_resource(opening)
        self.session = session
        return session

    def open_folder(self, location: str) -> Folder:
        """Open a folder of states or results."""
        return open_folder(location, self._session_for(location))

    def file_system_of(self, location: str) -> FileSystem:
        """Return the storage in which a location's files lie."""
        return file_systems_for(self._session_for(location))(location)

    def _session_for(self, location: str) -> "SparkSession | None":
        # Under spark-submit, the settings that it was given may be what opens HDFS.
        if is_on_hdfs(location) and is_submitted():
            self.start()
        return self.session
