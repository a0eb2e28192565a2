import json
from pathlib import Path

import pytest

from rps_spark.cli import stream_changes
from tests.changes.shops import TIMED, day, findings, sales, with_more

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now", *TIMED, "--output", "patterns.jsonl")
WATCHED = (*STREAM, "--changes", "changes.jsonl", "--fail-on-change")
SPIKE = (30, ["city=Oslo"], "up")


def deliver(frame, first, last):
    Path("in").mkdir(exist_ok=True)
    frame[frame["day"].between(first, last)].to_parquet(f"in/{first}.parquet", coerce_timestamps="us", index=False)


def written():
    return findings(map(json.loads, Path("changes.jsonl").read_text().splitlines()))


def test_a_finding_is_written_once_when_its_period_is_over_and_goes_with_a_correction(rps, monkeypatch):
    frame = with_more(sales(), [30], "city == 'Oslo'")
    deliver(frame, 0, 29)
    deliver(frame[frame["at"] < day(30.5)], 30, 30)
    assert (rps(*WATCHED).status, written()) == (0, [])

    deliver(frame, 30, 30)
    deliver(frame, 31, 40)
    with monkeypatch.context() as patch:
        patch.setattr(stream_changes, "write_patterns", lambda *_: 1 / 0)
        assert (rps(*WATCHED).status, written()) == (1, [])
    assert (rps(*WATCHED).status, written()) == (3, [SPIKE])
    assert (rps(*WATCHED).status, written()) == (0, [SPIKE])

    deliver(sales(), 30, 30)
    assert (rps(*WATCHED).status, written()) == (0, [])


def test_a_stream_with_no_periods_or_no_target_is_refused(rps):
    deliver(sales(days=2), 0, 2)
    plain = [word for word in STREAM if word not in ("--period", "1d")]
    assert "--period" in rps.refused(*plain, "--changes", "changes.jsonl")
    assert "--changes" in rps.refused(*STREAM, "--fail-on-change")
    assert "in/changes.jsonl" in rps.refused(*STREAM, "--changes", "in/changes.jsonl")
