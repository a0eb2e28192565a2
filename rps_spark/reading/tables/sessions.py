"""Cut a long table's groups into sessions at their pauses, and tell which sessions a later line could still join."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.reading.values.items import column_of

STATUS = "status"
"""The column that says what has become of a line's session."""
OPEN = "open"
CLOSED = "closed"
LEFT_OUT = "left out"
"""A line that is kept only so that later lines which join its session are left out too."""
TOO_LONG = "too long"
"""A copy of one line of each session that has just been left out, for the report."""


def is_pause(earlier: Any, later: Any, gap: float) -> Any:
    """Tell whether two times lie more than the gap apart. Exactly the gap must not become more by rounding."""
    return later - earlier > gap + 2 * np.spacing(abs(later))


def cut_sessions(groups: Ints, times: Floats, gap: float) -> tuple[Ints, Ints]:
    """Return each line's session, and each session's group. Sessions are numbered by group and then by time."""
    order = np.lexsort((times, groups))
    in_order = times[order]
    starts = np.diff(groups[order], prepend=-1) != 0
    starts[1:] |= is_pause(in_order[:-1], in_order[1:], gap)
    sessions = np.empty(len(order), np.int64)
    sessions[order] = np.cumsum(starts) - 1
    return sessions, groups[order][starts]


def with_statuses(lines: pa.Table, gap: float, watermark: float, most_lines: int) -> pa.Table:
    """Give each line the status of its session, and drop most lines of a session of more than `most_lines`.

    `lines` has all the lines of its keys that have not closed yet. No line before the `watermark` is still to come.
    """
    times = column_of(lines, "time").to_numpy()
    groups = column_of(lines, "key").dictionary_encode().indices.to_numpy()
    sessions, owners = cut_sessions(groups, times, gap)
    last_times = np.full(len(owners), -np.inf)
    np.maximum.at(last_times, sessions, times)
    was_left_out = np.zeros(len(owners), np.bool_)
    was_left_out[sessions[pc.equal(lines[STATUS], LEFT_OUT).fill_null(False).to_numpy()]] = True
    is_too_long = np.bincount(sessions) > most_lines

    is_left_out = (was_left_out | is_too_long)[sessions]
    is_closed = is_pause(last_times, watermark, gap)[sessions]
    may_be_joined = ~is_pause(times, watermark, gap)
    _, first_lines = np.unique(sessions, return_index=True)
    rows_by_status = {
        OPEN: np.flatnonzero(~is_left_out & ~is_closed),
        CLOSED: np.flatnonzero(~is_left_out & is_closed),
        LEFT_OUT: _outline(is_left_out & may_be_joined, sessions, times, gap),
        TOO_LONG: first_lines[is_too_long & ~was_left_out],
    }
    bare = lines.drop_columns(STATUS)
    return pa.concat_tables(
        bare.take(rows).append_column(STATUS, pa.repeat(status, len(rows))) for status, rows in rows_by_status.items()
    )


def _outline(among: Flags, sessions: Ints, times: Floats, gap: float) -> Ints:
    """Pick a few lines that span the same times as all those `among`, with no pause between them.

    These are each session's first and last line in every stretch of time as long as the gap.
    """
    rows = np.flatnonzero(among)
    rows = rows[np.lexsort((times[rows], sessions[rows]))]
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = (np.diff(times[rows] // gap) != 0) | (np.diff(sessions[rows]) != 0)
    is_last = np.roll(is_first, -1)
    return rows[is_first | is_last]
