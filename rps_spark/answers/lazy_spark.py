"""The choice of engine, and a Spark session that starts only when something needs it."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from rps_spark.cluster.cluster_mode import is_submitted
from rps_spark.cluster.locations import file_systems_for, is_on_hdfs, open_folder
from rps_spark.errors import InputError
from rps_spark.option_names import flag
from rps_spark.storage.file_system import FileSystem
from rps_spark.storage.folder import Folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class SparkSettings:
    """Which Spark to use, and how it and its readers are set up."""

    master: str | None = None
    remote: str | None = None
    conf: Mapping[str, str] = field(default_factory=dict)
    source_option: Mapping[str, str] = field(default_factory=dict)
    jars: str | None = None
    packages: str | None = None
    spark_log_level: str | None = None

    @property
    def given_flags(self) -> list[str]:
        """The flags that were given, of those that only Spark can honour."""
        names = ("master", "remote", "conf", "source_option", "jars", "packages")
        return [flag(name) for name in names if getattr(self, name)]

    @property
    def session_conf(self) -> dict[str, str]:
        """The session's settings: those of --jars and --packages, and over them those of --conf."""
        connectors = {"spark.jars": self.jars, "spark.jars.packages": self.packages}
        return {name: value for name, value in connectors.items() if value} | dict(self.conf)


@dataclass(frozen=True)
class EngineChoice:
    """The engine that was named, if any, and the settings for Spark in case it runs."""

    name: Literal["local", "spark"] | None = None
    spark: SparkSettings = field(default_factory=SparkSettings)

    @property
    def asks_for_spark(self) -> bool:
        return self.name == "spark" or bool(self.spark.given_flags)

    @property
    def forbids_spark(self) -> bool:
        return self.name == "local"


class LazySpark:
    """Starts Spark on demand, and opens locations through it from then on."""

    def __init__(self, settings: SparkSettings, hold: Callable[[AbstractContextManager[Any]], Any]) -> None:
        """Take the function that enters the session's context, and so decides when a session that starts here ends."""
        self._settings = settings
        self._hold = hold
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
            session = self._hold(opening)
        self.session = session
        return session

    def open_folder(self, location: str) -> Folder:
        """Open a folder of states or results."""
        return open_folder(location, self._session_for(location))

    def file_system_of(self, location: str) -> FileSystem:
        """Return the file system in which a location's files lie."""
        return file_systems_for(self._session_for(location))(location)

    def _session_for(self, location: str) -> "SparkSession | None":
        # Under spark-submit, the settings that it was given may be what opens HDFS.
        if is_on_hdfs(location) and is_submitted():
            self.start()
        return self.session
