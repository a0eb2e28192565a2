"""The outlines of the sessions that have ended, by which a line is known to be late only if it would have joined one.

An outline is a few of a session's times. Each batch adds a folder of them, and old folders are dropped whole.
"""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.reading.tables.sessions import (
    PAST,
    STATUS,
    Cutoffs,
)
from rps_spark.spark.streaming.session_files import MOST_LINES_PER_TASK, SessionFiles
from rps_spark.state.snapshot import OpenSessions, PastSessions

_REMEMBERED_SECONDS = 7 * 86_400
# A folder that stops growing can be dropped once it is old.
_MERGED_SECONDS = 86_400
_OUTLINE = pa.schema({"key": pa.string(), "time": pa.float64()})


def with_outlines(files: SessionFiles, lines: DataFrame, sessions: OpenSessions, since: float) -> DataFrame:
    """Add to some lines the outlines from a time on."""
    for past in (each for each in sessions.past if each.until >= since):
        outlines = _read(files, past).where(F.col("time") >= since).withColumn(STATUS, F.lit(PAST))
        lines = lines.unionByName(outlines, allowMissingColumns=True)
    return lines


def add_outlines(files: SessionFiles, sessions: OpenSessions, ended: PastSessions, lines: DataFrame) -> OpenSessions:
    """Store the outlines among some lines, with those of recent folders that are no larger, so that folders are few."""
    outlines = lines.where(F.col(STATUS) == PAST).select(*_OUTLINE.names)
    past = list(sessions.past)
    while past and past[-1].lines <= 2 * ended.lines and past[-1].until > ended.until - _MERGED_SECONDS:
        ended = ended._replace(lines=ended.lines + past[-1].lines)
        outlines = outlines.union(_read(files, past.pop()))
    files.write(outlines.coalesce(math.ceil(ended.lines / MOST_LINES_PER_TASK)), ended.folder, _OUTLINE)
    return replace(sessions, past=(*past, ended))


def drop_old_outlines(sessions: OpenSessions, cutoffs: Cutoffs, gap: float) -> OpenSessions:
    """Move the horizon on to a week before the watermark, but not past the lines of the batch in hand."""
    horizon = max(cutoffs.horizon, min(cutoffs.reached - _REMEMBERED_SECONDS, cutoffs.applied))
    past = tuple(each for each in sessions.past if each.until + gap >= horizon)
    return replace(sessions, past=past, horizon=horizon if math.isfinite(horizon) else None)


def _read(files: SessionFiles, past: PastSessions) -> DataFrame:
    outlines = files.read(past.folder, _OUTLINE, past.lines)
    if outlines.count() != past.lines:
        raise files.lost(past.folder, past.lines)
    return outlines


def with_other_outlines(
    files: SessionFiles, new: OpenSessions, old: OpenSessions, spans: Sequence[tuple[float | None, float]]
) -> OpenSessions:
    """Add to the sessions that a rebuild has made of some spans of time the `old` outlines of all other times."""
    new = replace(new, horizon=old.horizon)
    if not old.past:
        return new
    outlines = reduce(lambda one, other: one.union(other), (_read(files, past) for past in old.past))
    for start, end in spans:
        outlines = outlines.where((F.col("time") >= end) | (F.col("time") < (-math.inf if start is None else start)))
    folder = f"{str(new.folder).partition('-')[0]}-{secrets.token_hex(4)}-past"
    lines = files.write(outlines, folder, _OUTLINE).count()
    return replace(new, past=(PastSessions(folder, lines, max(past.until for past in old.past)), *new.past))
