"""The weights that the sampler uses, as columns of a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.patterns.language import LANGUAGES
from rps_spark.reading.chunks import BadRow
from rps_spark.reading.decode import decode
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.spark.row_columns import row_column
from rps_spark.tasks.checking import take
from rps_spark.tasks.options import Job, make_job


def with_weights(df: DataFrame, **options: Any) -> DataFrame:
    """`df`, bounded or streaming, with two columns from a pandas UDF. Both are natural logarithms.

    `log_weight` is the sum of U * F over the row's patterns, and `log_norm_weights` is that sum for each
    norm from 1 to the row's largest. A row that the sampler would leave out has null in both.
    """
    job = make_job(options)
    arrays, _ = row_column(df, job.reading)
    plain = Job(job.settings, Reading())

    def weigh(rows: pd.DataFrame) -> pd.DataFrame:
        taken = take(decode(batch_chunk(rows, plain.reading), plain.reading), plain)
        if job.reading.on_bad_row == "fail":
            for reject in taken.rejects():
                raise InputError(BadRow("the DataFrame", "", reject.reason, reject.text).message())
        offsets, values = np.zeros(len(taken.rows) + 1, np.int64), np.empty(0)
        if taken.tally.language:
            measure = job.settings.measure_for(taken.instances.utilities is not None)
            offsets, values = LANGUAGES[taken.tally.language].log_tables(taken.instances, measure)
        tables = pa.LargeListArray.from_arrays(offsets, values).to_numpy(zero_copy_only=False)
        found = pd.DataFrame({"weight": taken.log_weights, "table": tables}, index=taken.records.lines[taken.rows])
        return found.reindex(range(len(rows))).astype({"table": object}).replace({"table": {np.nan: None}})

    udf: Any = F.pandas_udf(weigh, "weight double, table array<double>")  # type: ignore[call-overload]
    weighed = df.withColumn("_rps_weights", udf(arrays))
    added = {"log_weight": F.col("_rps_weights.weight"), "log_norm_weights": F.col("_rps_weights.table")}
    return weighed.withColumns(added).drop("_rps_weights")
