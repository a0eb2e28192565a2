"""Cut a long table's groups into sessions at their pauses, and tell which sessions a later line could still join."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.values.items import column_of
from rps_spark.values.vocabulary import flags

STATUS = "status"
"""The column that says what has become of a line's session."""
OPEN = "open"
CLOSED = "closed"
LEFT_OUT = "left out"
"""A line that is kept only so that later lines which join its session are left out too."""
TOO_LONG = "too long"
"""A copy of one line of each session that has just been left out, for the report."""
PAST = "past"
"""A copy of a line of a session that has ended, kept so that a line which would have joined it is known to be late."""
LATE = "late"
DROPPED = "dropped"
"""A line of a session that is too long."""
OWN_STATUSES = (OPEN, CLOSED, LATE, DROPPED)
"""Each line gets one of these. The others are of copies."""


class Cutoffs(NamedTuple):
    """The times by which a batch's lines are judged."""

    horizon: float
    """Sessions before it are forgotten, so any earlier line is late."""
    applied: float
    """The watermark before the batch. Only an earlier line can touch a session that has ended."""
    reached: float
    """The watermark after it."""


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


def with_statuses(lines: pa.Table, gap: float, cutoffs: Cutoffs, most_lines: int) -> pa.Table:
    """Give each line the status of its session, and add the copies by which later batches know those that end.

    `lines` has the new lines of its keys, with no status, those that have not closed yet, and any past ones near them.
    """
    times = column_of(lines, "time").to_numpy()
    groups = column_of(lines, "key").dictionary_encode().indices.to_numpy()
    is_past = _have(lines, PAST)
    is_copy = _have(lines, LEFT_OUT)
    with_past, _ = cut_sessions(groups, times, gap)
    touches_past = np.isin(with_past, with_past[is_past])
    is_behind = flags(column_of(lines, STATUS).is_null()) & (times < cutoffs.applied)
    is_late = is_behind & (touches_past | (times < cutoffs.horizon))

    counting = ~is_past & ~is_late
    sessions = np.full(len(lines), -1)
    sessions[counting], _ = cut_sessions(groups[counting], times[counting], gap)
    # The last place stands for the lines that are in no session.
    last_times = np.full(len(lines) + 1, -np.inf)
    np.maximum.at(last_times, sessions, times)
    was_left_out = counting & np.isin(sessions, sessions[is_copy])
    is_too_long = counting & (np.bincount(sessions + 1)[sessions + 1] > most_lines)
    is_left_out = was_left_out | is_too_long
    is_closed = counting & ~is_left_out & is_pause(last_times[sessions], cutoffs.reached, gap)
    may_be_joined = is_left_out & ~is_pause(times, cutoffs.reached, gap)
    _, first_lines = np.unique(sessions, return_index=True)

    has_ended = is_closed | (is_left_out & ~may_be_joined) | (is_late & touches_past)
    rows_by_status = {
        OPEN: np.flatnonzero(counting & ~is_left_out & ~is_closed),
        CLOSED: np.flatnonzero(is_closed),
        LATE: np.flatnonzero(is_late),
        DROPPED: np.flatnonzero(is_left_out & ~is_copy),
        LEFT_OUT: _outline(may_be_joined, sessions, times, gap),
        TOO_LONG: first_lines[(is_too_long & ~was_left_out)[first_lines]],
        PAST: _outline(has_ended, groups, times, gap),
    }
    bare = lines.drop_columns(STATUS)
    return pa.concat_tables(
        bare.take(rows).append_column(STATUS, pa.repeat(status, len(rows))) for status, rows in rows_by_status.items()
    )


def _have(lines: pa.Table, status: str) -> Flags:
    return flags(pc.equal(column_of(lines, STATUS), status))


def _outline(among: Flags, owners: Ints, times: Floats, gap: float) -> Ints:
    """Pick a few lines that span the same times as all those `among`, with the same pauses between them.

    These are each owner's first and last line in every stretch of time as long as the gap.
    """
    rows = np.flatnonzero(among)
    rows = rows[np.lexsort((times[rows], owners[rows]))]
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = (np.diff(times[rows] // gap) != 0) | (np.diff(owners[rows]) != 0)
    is_last = np.roll(is_first, -1)
    return rows[is_first | is_last]
