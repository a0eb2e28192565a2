"""A micro-batch as a source."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession

from rps_spark.errors import InputError
from rps_spark.reading.files.listing import existing
from rps_spark.reading.files.paths import host_of
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.spark.hadoop import storage_for
from rps_spark.spark.passes import Scan, Source
from rps_spark.spark.sources.scans import Feed
from rps_spark.spark.streaming.files import CHOSEN_FOR_BATCH


class Batches(Protocol):
    def source(self, frame: DataFrame, names: Sequence[str], reading: Reading) -> tuple[Source, bool]:
        """A batch's rows, given the files that Spark logged for it, and whether any of these is input."""


@dataclass(frozen=True)
class FrameBatches:
    """The rows are those that Spark delivers."""

    feed: Feed
    item_type: ItemType | None

    def source(self, frame: DataFrame, names: Sequence[str], reading: Reading) -> tuple[Source, bool]:
        spark = frame.sparkSession
        # Spark gives no rows for a file that has gone, and no error either.
        if names and spark.conf.get("spark.sql.files.ignoreMissingFiles") != "true":
            for _, some in groupby(sorted(names), key=host_of):
                _check_still_there(spark, list(some))
        return Source((Scan(frame, self.feed),), reading, counts_partitions=True, item_type=self.item_type), bool(names)


def _check_still_there(spark: SparkSession, names: list[str]) -> None:
    """As far as can be told: the reader of a user's frame may have credentials that are not known here."""
    try:
        storage = storage_for(spark)(names[0])
    except (InputError, Py4JError):
        return
    with suppress(OSError, Py4JError):
        existing(names, storage, False, CHOSEN_FOR_BATCH)
