"""Yardsticks for spark-submit, which import nothing of rps_spark.

do_nothing_job.py csv FILE                  Spark's CSV reader into a pandas UDF that does nothing
do_nothing_job.py stream FOLDER CHECKPOINT  a stream of a folder's new lines into the same
"""

import sys
from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame, SparkSession

_SUSY = ", ".join(f"c{number} double" for number in range(19))


def do_nothing(frame: DataFrame) -> None:
    def drain(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    frame.mapInPandas(drain, "nothing long").collect()


if __name__ == "__main__":
    spark = SparkSession.builder.getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    if sys.argv[1] == "csv":
        do_nothing(spark.read.schema(_SUSY).csv(sys.argv[2]))
    else:
        writer = spark.readStream.text(sys.argv[2]).writeStream.foreachBatch(lambda batch, _: do_nothing(batch))
        writer.option("checkpointLocation", sys.argv[3]).trigger(availableNow=True).start().awaitTermination()
    spark.stop()
