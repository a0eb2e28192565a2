"""Keep a reservoir current from a streaming DataFrame, a folder, a table or a topic."""

import os
import threading
from functools import partial
from typing import TYPE_CHECKING, Literal, Unpack

from rps_spark.answers.opener import Opener
from rps_spark.answers.published import stream_results
from rps_spark.answers.questions import checked_count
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
from rps_spark.writing.places import check_outside_inputs

if TYPE_CHECKING:
    from pyspark.sql import DataFrame
    from pyspark.sql.streaming.query import StreamingQuery


@with_keywords
def sample_stream(
    df: "DataFrame | str | os.PathLike[str]",
    state: str | os.PathLike[str],
    k: int | None = None,
    *,
    available_now: bool = False,
    trigger: str | None = None,
    on_change: Literal["rebuild", "fail", "ignore"] = "rebuild",
    rebuild: bool = False,
    ranking: int | None = None,
    output: str | os.PathLike[str] | None = None,
    output_format: str | None = None,
    summary: str | os.PathLike[str] | None = None,
    **options: Unpack[SamplerKeywords],
) -> "StreamingQuery":
    """Start a query that keeps the sample in `state` current; read it with `PatternSampler.load`.

    `df` is a streaming DataFrame, or what `rps stream` takes as INPUT. A later call goes on from the state, and every
    row counts once. If a batch is refused, the query's `awaitTermination` and `processAllAvailable` raise `InputError`.

    A location must have rows to start from. The call first rebuilds what has changed in it, or with `rebuild` all,
    and the query joins late lines to their groups. Any other change ends the query, and the next call takes it in.
    With `ranking`, the output is so many top patterns.
    """
    if not (isinstance(df, str | os.PathLike) or getattr(df, "isStreaming", False)):
        raise InputError("a streaming DataFrame or one location is wanted. For a bounded frame use sample_dataframe.")
    outputs = Outputs(output and os.fspath(output), output_format, summary and os.fspath(summary))  # type: ignore[arg-type]
    check_lasts("state", os.fspath(state))
    check_lasts("output", outputs.output)
    check_lasts("summary", outputs.summary)
    keywords = {"k": k, **options}
    results = partial(stream_results, ranking=ranking and checked_count(ranking))
    if isinstance(df, str | os.PathLike):
        check_outside_inputs([os.fspath(df)], state=os.fspath(state), output=outputs.output, summary=outputs.summary)
        stream = Stream(
            Opener().spark.start(), os.fspath(state), keywords, outputs, results, os.fspath(df), rebuilds=rebuild
        )
    elif rebuild:
        raise InputError("a DataFrame cannot be read again. To rebuild, give a path or a table:.")
    else:
        with plain_errors():
            readers = readers_of(df)
        stream = Stream(df.sparkSession, os.fspath(state), keywords, outputs, results, readers=readers)
    try:
        input = _open(stream, df, on_change, available_now)
        query = stream.start(input, available_now, trigger) if input else stream.finished_query()
    except BaseException:
        stream.close()
        raise
    threading.Thread(target=stream.close_when_done, daemon=True).start()
    # Spark wraps whatever a micro-batch raises, and the query must stay a StreamingQuery of its own.
    for name in ("awaitTermination", "processAllAvailable"):
        setattr(query, name, plain_errors()(getattr(query, name)))
    return query


def _open(
    stream: Stream, df: "DataFrame | str | os.PathLike[str]", on_change: str, available_now: bool
) -> StreamInput | None:
    """Open the rows to follow, or return None if the state has all that is available now."""
    if not isinstance(df, str | os.PathLike):
        source = frame_source(df, stream.options.schema)
        stream.check_frame(df, on_change)
        return StreamInput.of(source, stream.has_checkpointed_sessions())
    input = stream.open({}, on_change, available_now)
    if input or (available_now and stream.stored):
        return input
    raise InputError(f"{stream.location} has no new rows for a stream to start from. Call again when it has some.")
