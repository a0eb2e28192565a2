"""Keep a reservoir current from a user's streaming DataFrame."""

import os
import threading
from typing import Literal, Unpack

from pyspark.sql import DataFrame
from pyspark.sql.streaming.query import StreamingQuery

from rps_spark.cluster.cluster_mode import check_lasts
from rps_spark.errors import InputError
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import SamplerKeywords
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.streaming.inputs import StreamInput
from rps_spark.spark.streaming.readers import readers_of
from rps_spark.spark.streaming.stream import Stream
from rps_spark.writing.outputs import Outputs


@with_keywords
def sample_stream(
    df: DataFrame,
    state: str | os.PathLike[str],
    k: int | None = None,
    *,
    available_now: bool = False,
    trigger: str | None = None,
    on_change: Literal["fail", "ignore"] = "fail",
    output: str | os.PathLike[str] | None = None,
    output_format: str | None = None,
    summary: str | os.PathLike[str] | None = None,
    **options: Unpack[SamplerKeywords],
) -> StreamingQuery:
    """Start a query that keeps the sample in `state` current; read it with `PatternSampler.load`.

    A later call goes on from the state, and every row counts once. If a batch is refused, the query's
    `awaitTermination` and `processAllAvailable` raise our `InputError`.
    """
    if not getattr(df, "isStreaming", False):
        raise InputError("a streaming DataFrame is wanted. For a bounded one use sample_dataframe.")
    outputs = Outputs(output and os.fspath(output), output_format, summary and os.fspath(summary))  # type: ignore[arg-type]
    check_lasts("state", os.fspath(state))
    check_lasts("output", outputs.output)
    check_lasts("summary", outputs.summary)
    with plain_errors():
        readers = readers_of(df)
    stream = Stream(df.sparkSession, os.fspath(state), {"k": k, **options}, outputs, readers=readers)
    try:
        source = frame_source(df, stream.options.schema)
        stream.check_frame(df, on_change)
        query = stream.start(StreamInput.of(source, stream.has_checkpointed_sessions()), available_now, trigger)
    except BaseException:
        stream.close()
        raise
    threading.Thread(target=stream.close_when_done, daemon=True).start()
    # Spark wraps whatever a micro-batch raises, and the query must stay a StreamingQuery of its own.
    for name in ("awaitTermination", "processAllAvailable"):
        setattr(query, name, plain_errors()(getattr(query, name)))
    return query
