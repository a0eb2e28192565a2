"""INPUT as a streaming frame, and each of its micro-batches as a source."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession

from rps_spark.errors import InputError
from rps_spark.reading.files.formats import settle_format
from rps_spark.reading.files.listing import existing, list_files
from rps_spark.reading.files.paths import host_of
from rps_spark.reading.options import LOCAL_FORMATS, Reading
from rps_spark.reading.plain.profile import with_plan
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.hadoop import storage_for
from rps_spark.spark.sources.files import chosen
from rps_spark.spark.sources.inputs import is_files, table_or_topic, with_table_format
from rps_spark.spark.sources.scans import Scan, ScanLayout, Source
from rps_spark.spark.streaming.files import CHOSEN_FOR_BATCH, FileBatches, watch_files
from rps_spark.tasks.survey import files_profile


@dataclass(frozen=True)
class FrameBatches:
    """The rows are those that Spark delivers."""

    layout: ScanLayout
    item_type: ItemType | None

    def source(self, frame: DataFrame, names: Sequence[str], reading: Reading) -> tuple[Source, bool]:
        """As that of `FileBatches`."""
        spark = frame.sparkSession
        # Spark gives no rows for a file that has gone, and no error either.
        if names and spark.conf.get("spark.sql.files.ignoreMissingFiles") != "true":
            for _, some in groupby(sorted(names), key=host_of):
                _check_still_there(spark, list(some))
        return Source((Scan(frame, self.layout),), reading, has_no_shuffle=True, item_type=self.item_type), bool(names)


class StreamInput(NamedTuple):
    """What a query runs on, and how each of its micro-batches becomes a source."""

    frame: DataFrame
    reading: Reading
    batches: FrameBatches | FileBatches

    @staticmethod
    def of(source: Source) -> "StreamInput":
        ((frame, layout),) = source.scans
        return StreamInput(frame, source.reading, FrameBatches(layout, source.item_type))


def open_stream(
    spark: SparkSession, location: str, reading: Reading, options: Mapping[str, str], state: str
) -> StreamInput | None:
    """None if there is nothing in it yet to tell its format from."""
    with plain_errors():
        reading = with_table_format(spark, [location], reading)
        if not is_files(location, reading):
            source = table_or_topic(spark, location, reading, options, streaming=True)
            return StreamInput.of(source) if source else None
        files = chosen(list_files([location], storage_for(spark), skip_missing=True), options)
        settled = settle_format(files, reading, forgiving=True)
        if settled is None and reading.format and (reading.format != "baskets" or reading.delimiter):
            settled = reading
        if settled is None:
            return None
        if settled.lacks_plan and files and settled.format in LOCAL_FORMATS:
            # From all the files that are there, since a first micro-batch may hold only one.
            settled = with_plan(settled, files_profile(files, settled))
        frame, batches = watch_files(spark, location, options, state)
        return StreamInput(frame, settled, batches)


def _check_still_there(spark: SparkSession, names: list[str]) -> None:
    """As far as can be told: the reader of a user's frame may have credentials that are not known here."""
    try:
        storage = storage_for(spark)(names[0])
    except (InputError, Py4JError):
        return
    with suppress(OSError, Py4JError):
        existing(names, storage, False, CHOSEN_FOR_BATCH)
