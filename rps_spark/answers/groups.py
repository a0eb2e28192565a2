"""Reshape a long table."""

from typing import Any, Unpack

from rps_spark.answers.opener import Opener
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import GroupKeywords
from rps_spark.reading.python_batches import is_pandas, is_polars, is_spark
from rps_spark.tasks.grouping import Grouping
from rps_spark.tasks.options import make_options


@with_keywords
def group_rows(table: Any, *, group_by: str | list[str], item_col: str, **options: Unpack[GroupKeywords]) -> Any:
    """Turn a long table into one with a row for each group, of the same kind: pandas, polars, Spark or Arrow.

    It has the `group_by` columns as strings, then `items`, or `sequence` with `order_col`. `utility_col`,
    `label_col` and `time_col` add `utilities`, `label` and `time`. A path gives a pandas DataFrame, or a Spark one if
    only Spark reads it.

    >>> import pandas as pd
    >>> lines = pd.DataFrame({"order": [1, 2, 1], "product": ["tea", "jam", "milk"]})
    >>> group_rows(lines, group_by="order", item_col="product")
      order        items
    0     1  [tea, milk]
    1     2        [jam]
    """
    if_streaming = "Its groups are formed within each micro-batch, so give group_by to sample_stream instead."
    checked = make_options({"group_by": group_by, "item_col": item_col, **options})
    engine = Opener().engine(table, checked, if_streaming)
    grouped = engine.table(Grouping(engine.options.schema))
    if is_polars(table):
        return type(table)(grouped)
    was_arrow = hasattr(type(table), "__arrow_c_stream__") and not is_pandas(table)
    if was_arrow or is_spark(grouped):
        return grouped
    import pandas as pd

    return pd.DataFrame(grouped.to_pydict())
