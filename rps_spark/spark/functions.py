"""Register Python functions for Spark SQL, in a way that serves classic Spark and Spark Connect from 3.5 on."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import BinaryType


def register_aggregate(spark: SparkSession, name: str, combine: Callable[[Iterable[Any]], bytes | None]) -> None:
    """Register an aggregate that makes bytes of all the values of a group."""

    # pyspark tells the kinds of pandas UDF apart by their annotations.
    def aggregate(values: pd.Series) -> bytes:
        return combine(values.dropna())  # type: ignore[return-value]

    spark.udf.register(name, F.pandas_udf(aggregate, BinaryType()))  # type: ignore[call-overload]


def register_scalar(spark: SparkSession, name: str, function: Callable[..., Any], result: pa.DataType) -> None:
    """Register a function that is called for each row. That suits one whose work outweighs the call."""
    spark.udf.register(name, F.udf(function, from_arrow_type(result), useArrow=False))
