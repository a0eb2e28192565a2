"""A sample for each period: the calendar, the law of a span, and the room that small ones take."""

import math
import pickle
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import InputError, PatternSampler, StateError, pattern_trend, sketch_by, top_patterns
from rps_spark.answers.spans import of_time
from rps_spark.options.periods import Calendar
from rps_spark.options.time_range import TimeRange
from rps_spark.patterns.hashing import hash_text
from rps_spark.state import groups
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.periods import with_whole_of_periods
from tests import oracle
from tests.examples import every_law, random_batches


def frame_of(batches, language):
    """A row's time is the number of its batch."""
    rows = [row for batch in batches for row in batch]
    columns = {"at": [at for at, batch in enumerate(batches) for _ in batch]}
    if language == "utilities":
        return pd.DataFrame(columns | {"items": list(map(list, rows)), "utilities": [list(r.values()) for r in rows]})
    return pd.DataFrame(columns | {"sequence" if language == "sequences" else "items": rows})


@every_law
@pytest.mark.parametrize("keep_rows", [4, 1000])
def test_a_span_is_undamped_and_all_periods_merge_to_the_whole_law(language, law, keep_rows):
    batches = random_batches(language)
    frame = frame_of(batches, language).sample(frac=1, random_state=0)
    sampler = PatternSampler(20_000, time_col="at", period=3, keep_periods=3, keep_rows=keep_rows, seed=1, **law)
    state = sampler.update(frame[:20]).update(frame[20:])._snapshot
    span = PatternSampler._of(of_time(state, TimeRange(since=4, until=8)))
    undamped = law | {"damping": 0}
    assert span.summary()["log_total"] == pytest.approx(oracle.log_total(batches[3:9], **undamped))
    assert oracle.follows(oracle.counts_of(span), oracle.weights(batches[3:9], **undamped))
    assert not oracle.follows(oracle.counts_of(span), oracle.weights(batches[:6], **undamped))
    remade = PatternSampler._of(with_whole_of_periods(state))
    assert remade.summary()["log_total"] == pytest.approx(oracle.log_total(batches, **law))
    assert oracle.follows(oracle.counts_of(remade), oracle.weights(batches, **law))


@pytest.mark.parametrize("keep_rows", [4, 1000])
def test_periods_merge_to_the_window(keep_rows):
    batches = random_batches("itemsets")
    sampler = PatternSampler(20_000, time_col="at", time_unit=1, window=5, period=3, keep_rows=keep_rows, seed=2)
    remade = PatternSampler._of(with_whole_of_periods(sampler.update(frame_of(batches, "itemsets"))._snapshot))
    assert oracle.follows(oracle.counts_of(remade), oracle.weights(batches[-5:]))
    assert top_patterns(sampler, until=2).attrs["rows"] == 9


def test_periods_of_time_steps_survive_saving_pickling_and_merging(tmp_path):
    one, other = (PatternSampler(period=2, seed=seed) for seed in (1, 2))
    for number in range(5):
        one.update([["a"]] * (number + 1))
    other.update([["a"], ["b"]]).save(tmp_path)
    merged = pickle.loads(pickle.dumps(one)).merge(PatternSampler.load(tmp_path))
    trend = pattern_trend(merged, "a")
    assert trend[["period", "rows", "estimate"]].to_numpy().tolist() == [[0, 5, 4], [2, 7, 7], [4, 5, 5]]
    assert PatternSampler.from_bytes(merged.to_bytes()).summary()["rows"] == 17
    with pytest.raises(InputError, match="different laws"):
        merged.merge(PatternSampler(period=3))


def test_earlier_periods_are_one_that_is_asked_whole_or_not_at_all():
    sampler = PatternSampler(time_col="at", period=1, keep_periods=2)
    for at in (0, 1, 2, 3, 0):
        sampler.update(pd.DataFrame({"at": [at], "items": [["a"]]}))
    assert [top_patterns(sampler, **time).attrs["rows"] for time in ({"until": 1}, {"since": 2}, {"since": 0})] == [
        3,
        2,
        5,
    ]
    with pytest.raises(StateError, match="merged its periods before 2"):
        top_patterns(sampler, since=1)
    assert "merged into one" in pattern_trend(sampler, "a").attrs["warnings"][0]


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "Europe/London", "America/Santiago"])
@pytest.mark.parametrize("period", ["15m", "1h", "6h", "1d", "1w", "1mo", "3mo"])
def test_a_time_lies_between_the_start_of_its_period_and_the_next(zone, period):
    calendar = Calendar.of(period, zone, None)
    times = datetime(2024, 1, 1, tzinfo=UTC).timestamp() + 1800.0 * np.arange(2 * 24 * 366)
    periods = calendar.periods_of(times)
    assert (calendar.starts_of(periods) <= times).all() and (times < calendar.starts_of(periods + 1)).all()
    start = datetime.fromtimestamp(calendar.start_of(periods[7000]), ZoneInfo(zone))
    expected = {"1h": start.minute, "1d": start.hour, "1w": start.weekday(), "1mo": start.day - 1}
    assert expected.get(period, 0) == 0


def test_days_start_at_midnight_in_the_zone_that_is_given():
    frame = pd.DataFrame({"at": ["2024-03-01 23:00", "2024-03-02 01:00"], "items": [["a"], ["b"]]})
    options = {"time_col": "at", "time_zone": "Asia/Tokyo", "time_unit": "1d", "window": "1d"}
    assert len(top_patterns(frame, **options)) == 1
    assert len(top_patterns(frame, **options, local_steps=False)) == 2


def test_a_small_key_takes_about_the_room_of_its_rows():
    rng = random.Random(0)
    rows = [{"store": store, "at": at, "items": rng.sample("abcdefgh", 4)} for store in range(3) for at in range(10)]
    for ageing in ({}, {"time_col": "at", "time_unit": 1, "window": 100}):
        sketches = sketch_by(pd.DataFrame(rows), "store", seed=1, **ageing)["sketch"]
        assert max(map(len, sketches)) < 2500
        own = PatternSampler.from_bytes(sketches[0])
        assert oracle.follows(oracle.counts_of(own), oracle.weights([[row["items"] for row in rows[:10]]]))


def test_a_key_that_outgrows_its_kept_rows_keeps_the_law():
    batches = random_batches("sequences")
    for ageing, counted in (({"damping": 0.3}, batches), ({"window": 4}, batches[-4:])):
        sampler = PatternSampler(20_000, by="store", keep_rows=7, seed=3, **ageing)
        for batch in batches:
            sampler.update(pd.DataFrame({"store": 1, "sequence": batch}))
        assert oracle.follows(oracle.counts_of(sampler), oracle.weights(counted, damping=ageing.get("damping", 0)))


def test_groups_are_found_in_few_entries_and_their_hash_never_changes():
    index = KeyIndex()
    for batch in range(200):
        index = groups.with_groups(index, {batch // 100: np.array([2 * batch], np.uint64)}, lambda period: period)
    assert len(index.entries) <= 2 * math.log2(200)
    assert groups.known_groups(index, {5: np.arange(190, 210, dtype=np.uint64)}) == {0: 5, 1: 5}
    assert hash_text(pa.array(["536365"])).tolist() == [4911213365755388548]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": "1d"}, "needs the rows' times"),
        ({"period": "1x", "time_col": "at"}, "not a positive length"),
        ({"period": 1, "time_col": "at"}, "needs a unit"),
        ({"period": timedelta(days=1), "time_col": "at", "keep_periods": 0}, "from 1 to"),
    ],
)
def test_periods_that_cannot_be_told_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        PatternSampler(**options).update(pd.DataFrame({"at": ["2024-03-01"], "items": [["a"]]}))
