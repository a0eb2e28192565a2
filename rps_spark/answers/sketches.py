"""A sketch for each key of a DataFrame."""

from collections.abc import Sequence
from typing import Any, Unpack

import pyarrow as pa

from rps_spark.answers.opener import Opener
from rps_spark.errors import log
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import SketchKeywords
from rps_spark.reading.python_batches import is_polars
from rps_spark.sampling.advice import nearly_unique
from rps_spark.schema.keys import as_series
from rps_spark.tasks.options import make_options
from rps_spark.tasks.sketching import check_sketchable, sketch_schema, sketch_tables, sketches_here


@with_keywords
def sketch_by(df: Any, by: str | Sequence[str], **options: Unpack[SketchKeywords]) -> Any:
    """Return a row for each key, with the columns of `by` and that key's whole sample in the binary column `sketch`.

    The result is a frame of Spark, Arrow or Polars if `df` is one, and otherwise of pandas. On Spark the executors
    make the sketches, whenever the result is used.

    >>> import pandas as pd
    >>> from rps_spark import PatternSampler
    >>> orders = pd.DataFrame({"store": [7, 7, 9], "items": [["tea"], ["tea"], ["jam"]]})
    >>> sketches = sketch_by(orders, "store", k=10).set_index("store")["sketch"]
    >>> PatternSampler.from_bytes(sketches[9]).patterns()["items"].tolist()
    [['jam']]
    """
    checked = make_options({"by": by, **options})
    check_sketchable(checked.schema)
    engine = Opener().engine(df, checked, "Call sketch_by in foreachBatch, or give `by` to sample_stream.")
    if engine.is_distributed:
        from rps_spark.spark.engine import SparkEngine
        from rps_spark.spark.sketches import sketch_frame

        assert isinstance(engine, SparkEngine)
        return sketch_frame(engine)[0]
    sketches, tally = sketches_here(engine)
    schema = engine.options.schema
    table = pa.concat_tables([sketch_schema(schema).empty_table(), *sketch_tables(sketches, schema)])
    for warning in [*tally.doubts, *nearly_unique(len(table), tally.rows)]:
        log.warning("%s", warning)
    if is_polars(df):
        return type(df)(table)
    if isinstance(df, pa.Table | pa.RecordBatch):
        return table
    frame = table.to_pandas()
    for name in schema.by:
        frame[name] = as_series(table[name])
    return frame
