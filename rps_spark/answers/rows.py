"""Questions about rows themselves, for lists, pandas, Arrow and Spark alike."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.sampler import take_batch
from rps_spark.errors import InputError
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Instances
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_instances, is_spark
from rps_spark.reading.tables.long_tables import grouped_table
from rps_spark.tasks.options import make_job
from rps_spark.tasks.supports import Supports
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd


def group_rows(table: Any, *, group_by: str | list[str], item_col: str, **options: Any) -> Any:
    """A long table as one with a row for each group, of the same kind: pandas, Arrow or Spark.

    It has the `group_by` columns as strings, then `items`, or `sequence` with `order_col`. `utility_col`,
    `label_col` and `time_col` add `utilities`, `label` and `time`.

    >>> import pandas as pd
    >>> lines = pd.DataFrame({"order": [1, 2, 1], "product": ["tea", "jam", "milk"]})
    >>> group_rows(lines, group_by="order", item_col="product")
      order        items
    0     1  [tea, milk]
    1     2        [jam]
    """
    job = make_job({"group_by": group_by, "item_col": item_col, **options})
    if is_spark(table):
        from rps_spark.spark.grouping import group_frame

        return group_frame(table, job)
    job, (taken,) = take_batch(table, job, lambda _: None, weighed=False)
    grouped = grouped_table(taken.records, job.reading).take(taken.rows)
    if isinstance(table, pa.Table | pa.RecordBatch):
        return grouped
    import pandas as pd

    return pd.DataFrame(grouped.to_pydict())


def with_support(patterns: Any, rows: Any, **options: Any) -> "pd.DataFrame":
    """`patterns`, from `PatternSampler.patterns()`, from MLlib or as a list, with their exact `support` in `rows`.

    The result is a pandas DataFrame. Rows with utilities also give `utility`. Neither is damped.

    >>> with_support([["a"], ["a", "b"]], [["a", "b"], ["a"]])
        items  support
    0     [a]        2
    1  [a, b]        1
    """
    import pandas as pd

    job = make_job(options)
    if is_spark(patterns):
        patterns = pd.DataFrame([row.asDict() for row in patterns.collect()], columns=patterns.columns)
    instances = _as_patterns(patterns, job.reading)
    matcher = Matcher.of(instances)
    if is_spark(rows):
        from rps_spark.spark.sources.frames import frame_source
        from rps_spark.spark.supports import count_supports
        from rps_spark.spark.surveys import surveyed

        source, _ = surveyed(frame_source(rows, job.reading))
        supports = count_supports(source, replace(job, reading=source.reading), matcher, lambda _: None)
    else:
        _, batch = take_batch(rows, job, lambda _: None, weighed=False)
        supports = Supports.total((Supports.of(matcher, taken) for taken in batch), matcher.size)
    table = supports.added_to(PatternTable(instances, pa.table({})))
    if not isinstance(patterns, pd.DataFrame):
        patterns = pd.DataFrame({table.column: instances.to_arrow().to_pylist()})
    return patterns.assign(**{name: table.figures.column(name).to_numpy() for name in table.figures.column_names})


def rows_containing(rows: Any, pattern: Any, **options: Any) -> Any:
    """Those of `rows` that contain `pattern`, in the same kind of container.

    >>> rows_containing([[["a"], ["b"]], [["b"], ["a"]]], [["a"], ["b"]])
    [[['a'], ['b']]]
    """
    if isinstance(pattern, str):
        raise InputError(f"a pattern is a list of items, such as [{pattern!r}], or a list of such lists.")
    reading = make_job(options).reading
    matcher = Matcher.of(_as_patterns([pattern], reading))
    if reading.group_by:
        raise InputError("the rows of a long table are its groups. Call group_rows first.")
    if is_spark(rows):
        from rps_spark.spark.supports import filter_rows

        return filter_rows(rows, matcher, reading)
    rows = rows if hasattr(rows, "__len__") else list(rows)
    found = np.flatnonzero(np.diff(matcher.match(batch_instances(rows, reading)).offsets))
    if hasattr(rows, "iloc"):
        return rows.iloc[found]
    return rows.take(found) if type(rows).__module__.startswith("pyarrow") else [rows[index] for index in found]


def _as_patterns(patterns: Any, rows_reading: Reading) -> Instances:
    instances = batch_instances(patterns, Reading(format="tokens" if rows_reading.format == "tokens" else None))
    if (instances.norms == 0).any():
        raise InputError(f"pattern {instances.norms.argmin() + 1} has no items. Remove it.")
    return instances
