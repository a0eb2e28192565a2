"""Sessions that arrive in batches, against cutting each key's whole history at once."""

import pyarrow as pa
import pyarrow.compute as pc
from hypothesis import given
from hypothesis import strategies as st

from rps_spark.reading.tables.sessions import CLOSED, LEFT_OUT, OPEN, STATUS, TOO_LONG, with_statuses

SCHEMA = pa.schema({"key": pa.string(), "time": pa.float64(), STATUS: pa.string()})


def whole_sessions(lines, gap):
    sessions = []
    for key, time in sorted(lines):
        if not sessions or sessions[-1][-1][0] != key or time - sessions[-1][-1][1] > gap:
            sessions.append([])
        sessions[-1].append((key, time))
    return sessions


@given(
    batches=st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 9)), min_size=1), max_size=8),
    gap=st.integers(1, 4),
    delay=st.integers(0, 12),
    most_lines=st.integers(1, 9),
)
def test_each_session_closes_once_or_is_left_out_whole(batches, gap, delay, most_lines):
    timed = [[(key, 3 * number + time) for key, time in batch] for number, batch in enumerate(batches)]
    held = SCHEMA.empty_table()
    taken, closed, reported, watermark = [], [], 0, -1e9
    for batch in [*timed, [("end", 1000)]]:
        on_time = [(key, time) for key, time in batch if time >= watermark]
        taken += on_time
        watermark = max(watermark, max(time for _, time in batch) - delay)
        new = pa.Table.from_pylist([{"key": key, "time": time} for key, time in on_time], SCHEMA)
        lines = with_statuses(pa.concat_tables([held, new]), gap, watermark, most_lines)
        closed += [(row["key"], row["time"]) for row in lines.to_pylist() if row[STATUS] == CLOSED]
        reported += lines[STATUS].to_pylist().count(TOO_LONG)
        held = lines.filter(pc.field(STATUS).isin([OPEN, LEFT_OUT]))
        assert lines[STATUS].to_pylist().count(LEFT_OUT) <= 2 * 2 * (delay / gap + 3)

    sessions = whole_sessions(taken[:-1], gap)
    assert sorted(closed) == [line for session in sessions if len(session) <= most_lines for line in session]
    # Two that were reported apart may later turn out to be one.
    too_long = [session for session in sessions if len(session) > most_lines]
    assert len(too_long) <= reported <= sum(len(session) // (most_lines + 1) for session in too_long)
    assert held["key"].to_pylist() == ["end"]
