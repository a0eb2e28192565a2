"""Sessions that arrive in batches, against cutting each key's whole history at once."""

import pyarrow as pa
import pyarrow.compute as pc
from hypothesis import given
from hypothesis import strategies as st

from rps_spark.reading.tables.sessions import (
    CLOSED,
    DROPPED,
    LATE,
    LEFT_OUT,
    OPEN,
    PAST,
    STATUS,
    TOO_LONG,
    Cutoffs,
    with_statuses,
)

SCHEMA = pa.schema({"key": pa.string(), "time": pa.float64(), STATUS: pa.string()})


def whole_sessions(lines, gap):
    sessions = []
    for key, time in sorted(lines):
        if not sessions or sessions[-1][-1][0] != key or time - sessions[-1][-1][1] > gap:
            sessions.append([])
        sessions[-1].append((key, time))
    return sessions


def having(lines, status):
    return [(row["key"], row["time"]) for row in lines.to_pylist() if row[STATUS] == status]


@given(
    batches=st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 9)), min_size=1), max_size=8),
    gap=st.integers(1, 4),
    delay=st.integers(0, 12),
    most_lines=st.integers(1, 9),
)
def test_each_session_closes_once_or_is_left_out_whole(batches, gap, delay, most_lines):
    timed = [[(key, 3 * number + time) for key, time in batch] for number, batch in enumerate(batches)]
    held = SCHEMA.empty_table()
    taken, closed, dropped, reported, watermark = [], [], [], 0, -1e9
    for batch in [*timed, [("end", 1000)]]:
        on_time = [(key, time) for key, time in batch if time >= watermark]
        taken += on_time
        cutoffs = Cutoffs(-1e9, watermark, max(watermark, max(time for _, time in batch) - delay))
        watermark = cutoffs.reached
        new = pa.Table.from_pylist([{"key": key, "time": time} for key, time in on_time], SCHEMA)
        lines = with_statuses(pa.concat_tables([held, new]), gap, cutoffs, most_lines)
        closed += having(lines, CLOSED)
        dropped += having(lines, DROPPED)
        reported += lines[STATUS].to_pylist().count(TOO_LONG)
        held = lines.filter(pc.field(STATUS).isin([OPEN, LEFT_OUT]))
        assert lines[STATUS].to_pylist().count(LEFT_OUT) <= 2 * 2 * (delay / gap + 3)

    sessions = whole_sessions(taken[:-1], gap)
    assert sorted(closed) == [line for session in sessions if len(session) <= most_lines for line in session]
    assert sorted(closed + dropped) == sorted(taken[:-1])
    # Two that were reported apart may later turn out to be one.
    too_long = [session for session in sessions if len(session) > most_lines]
    assert len(too_long) <= reported <= sum(len(session) // (most_lines + 1) for session in too_long)
    assert held["key"].to_pylist() == ["end"]


@given(
    batches=st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 60)), min_size=1), max_size=6),
    gap=st.integers(1, 4),
    delay=st.integers(0, 6),
)
def test_a_line_in_any_order_is_late_just_if_it_would_have_joined_a_session_that_has_closed(batches, gap, delay):
    held = SCHEMA.empty_table()
    ended, closed, watermark = [], [], -1e9
    for batch in [*batches, [("end", 1000)]]:
        cutoffs = Cutoffs(-1e9, watermark, max(watermark, max(time for _, time in batch) - delay))
        new = pa.Table.from_pylist([{"key": key, "time": time} for key, time in batch], SCHEMA)
        lines = with_statuses(pa.concat_tables([held, new]), gap, cutoffs, 10**6)
        joined = whole_sessions(ended + having(held, OPEN) + batch, gap)
        spoilt = {line for session in joined if set(session) & set(ended) for line in session}
        assert sorted(having(lines, LATE)) == sorted(line for line in batch if line in spoilt and line[1] < watermark)
        closed += whole_sessions(having(lines, CLOSED), gap)
        ended += having(lines, CLOSED) + having(lines, LATE)
        held = pa.concat_tables(
            [held.filter(pc.field(STATUS) == PAST), lines.filter(pc.field(STATUS).isin([OPEN, PAST]))]
        )
        watermark = cutoffs.reached
    # No session was counted in two parts.
    assert sorted(closed) == whole_sessions([line for session in closed for line in session], gap)
