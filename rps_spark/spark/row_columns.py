"""Pandas UDFs that add columns to a user's DataFrame or filter it, so that a stream stays a stream."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.errors import InputError
from rps_spark.option_names import for_same_caller
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns.language import LANGUAGES
from rps_spark.spark.row_structs import row_struct
from rps_spark.tasks.checking import CheckedRows, check_rows
from rps_spark.tasks.options import Options, make_options

Compute = Callable[[CheckedRows], pa.Table]
"""Makes a row of results for each row that counts."""

_COMPUTED = "_rps_computed"
_WEIGHTS = pa.schema({"log_weight": pa.float64(), "log_norm_weights": pa.list_(pa.float64())})


def computed_columns(
    df: DataFrame, options: Options, compute: Compute, schema: pa.Schema, weighs: bool = False
) -> Column:
    """Return a struct with the fields of `schema` from a pandas UDF. They are null where a row does not count."""
    struct, layout = row_struct(df, options)
    own_options = layout.options

    @for_same_caller
    def results_for(frame: pd.DataFrame) -> pd.DataFrame:
        chunk = check_rows(layout.parsed(frame), own_options, weighs)
        if chunk.is_refused:
            # Its place within this batch would only mislead.
            raise InputError(chunk.bad_rows()[0]._replace(source="the DataFrame", place="").message())
        result_of_row = np.full(len(frame), -1)
        result_of_row[chunk.parsed.lines[chunk.indexes]] = np.arange(len(chunk.indexes))
        results = compute(chunk).select(schema.names)
        return results.take(pa.array(result_of_row, mask=result_of_row < 0)).to_pandas()

    # pyspark tells the kinds of pandas UDF apart by their annotations.
    def udf(frame: pd.DataFrame) -> pd.DataFrame:
        return results_for(frame)

    on_executors: Any = F.pandas_udf(udf, from_arrow_schema(schema))  # type: ignore[call-overload]
    return on_executors(struct)


def with_computed_columns(
    df: DataFrame, options: Options, compute: Compute, schema: pa.Schema, weighs: bool = False
) -> DataFrame:
    """Add the fields of `computed_columns` to a DataFrame."""
    computed = df.withColumn(_COMPUTED, computed_columns(df, options, compute, schema, weighs))
    return computed.withColumns({name: F.col(_COMPUTED)[name] for name in schema.names}).drop(_COMPUTED)


@with_keywords
def with_weights(df: DataFrame, **options: Unpack[Keywords]) -> DataFrame:
    """Add two columns of weights to `df`, bounded or streaming, from a pandas UDF. Both are natural logarithms.

    `log_weight` is the sum of U * F over the row's patterns, and `log_norm_weights` is that sum for each
    norm from 1 to the row's largest. A row that the sampler would leave out has null in both.
    """
    checked = make_options(options)

    def weights_of(chunk: CheckedRows) -> pa.Table:
        offsets = np.zeros(len(chunk.indexes) + 1, np.int64)
        values = np.empty(0)
        if chunk.tally.language:
            measure = checked.settings.measure_for(chunk.rows.utilities is not None)
            offsets, values = LANGUAGES[chunk.tally.language].log_tables(chunk.rows, measure)
        return pa.table([chunk.log_weights, pa.LargeListArray.from_arrays(offsets, values)], _WEIGHTS.names)

    return with_computed_columns(df, checked, weights_of, _WEIGHTS, weighs=True)
