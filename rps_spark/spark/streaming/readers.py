"""What a stream reads, whether that was given as INPUT or lies at the bottom of a user's DataFrame."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import file_systems_for, spark_location, with_host
from rps_spark.errors import InputError, log
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark import private
from rps_spark.spark.sources.catalog import described
from rps_spark.spark.sources.files import is_on, reader_option
from rps_spark.spark.sources.inputs import is_files, with_table_format
from rps_spark.storage.globs import Glob
from rps_spark.storage.paths import from_hadoop, is_table_name

_FILE_FORMATS = ("text", "csv", "json", "parquet", "orc", "avro", "xml", "binaryfile")

UNREACHABLE = (InputError, OSError, Py4JError)
"""What a look at files raises if only a user's own reader has the credentials for them."""


class Reader(NamedTuple):
    """One of Spark's sources. `format` is `files`, or else the name of its connector."""

    format: str
    location: str
    options: Mapping[str, str]
    folder: str | None = None
    """Where a table of a catalog lies."""

    @staticmethod
    def of_input(spark: SparkSession, location: str, schema: InputSchema, options: Mapping[str, str]) -> "Reader":
        if is_table_name(location):
            details = described(spark, location.removeprefix("table:"))
            folder = details.get("Location") and from_hadoop(details["Location"])
            return Reader(_format_named(details.get("Provider", "")), location, options, folder)
        if location.startswith("kafka:"):
            return Reader("kafka", location, options)
        schema = with_table_format([location], schema, file_systems_for(spark))
        format = "files" if is_files(location, schema) else schema.format or ""
        return Reader(format, with_host(location, spark), options)

    @property
    def names(self) -> set[str]:
        """The names by which a state may know this input."""
        return {source_name(location) for location in (self.location, self.folder) if location}

    @property
    def has_own_start(self) -> bool:
        """Whether the user has said at which commit or offsets to begin."""
        starts = (value for name, value in self.options.items() if is_starting_option(name))
        return any(value.lower() not in ("earliest", "0") for value in starts)

    @property
    def is_change_feed(self) -> bool:
        return is_on(self.options, "readChangeFeed") or is_on(self.options, "readChangeData")

    def glob(self, spark: SparkSession) -> Glob | None:
        """Return the rule for the files that it reads, or None if it reads none that can be reached from here."""
        location = self.folder or self.location
        if self.format == "files":
            with suppress(*UNREACHABLE):
                return Glob.of(location, file_systems_for(spark)(location)).in_full()
        return None


def is_starting_option(name: str) -> bool:
    return name.lower().startswith(("starting", "stream-from-timestamp"))


def for_bounded_read(options: Mapping[str, str]) -> dict[str, str]:
    """Return a reader's options without those that only a stream has."""
    return {
        name: value for name, value in options.items() if not name.lower().startswith(("max", "starting", "stream"))
    }


def is_batch_limit(name: str) -> bool:
    return name.lower().startswith(("maxfilespertrigger", "maxbytespertrigger", "streaming-max-"))


def source_name(location: str) -> str:
    """Return the name under which a state remembers an INPUT."""
    if location.startswith("kafka:"):
        # Brokers may move; a topic is the same topic.
        return "kafka:" + location.rsplit("/", 1)[-1]
    return spark_location(location).rstrip("/")


def readers_of(frame: DataFrame) -> list[Reader]:
    """Return the streaming sources of a user's frame, as far as its plan shows them."""
    readers = []
    for format, location, options in private.stream_sources(frame):
        if not format:
            readers.append(Reader.of_input(frame.sparkSession, location, InputSchema(), options))
        elif format == "kafka":
            readers.append(Reader(format, f"kafka:/{reader_option(options, 'subscribe')}", options))
        else:
            readers.append(Reader(_format_named(format), from_hadoop(location), options))
    return readers


def _format_named(provider: str) -> str:
    return "files" if provider.lower() in _FILE_FORMATS else provider.lower()


def with_whole_commits(reader: Reader) -> Reader:
    """Drop a table's limits on a micro-batch, which could cut a commit in two, and a long table's groups too."""
    if any(map(is_batch_limit, reader.options)):
        log.info("the commits of a long table are taken whole, whatever the limit on a micro-batch")
    return reader._replace(options={name: value for name, value in reader.options.items() if not is_batch_limit(name)})
