"""A sliding window, against enumeration of the rows that lie in it."""

import math
import random
import time
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import InputError, PatternSampler, outlier_scores, top_patterns
from rps_spark.sampling import window
from tests import oracle
from tests.examples import as_text, random_batches
from tests.sampling.test_kept_rows import errors_and_coverage, estimates_of, fed


def timed(rows, times):
    def record(row):
        if isinstance(row, dict):
            return {"items": list(row), "utilities": list(map(float, row.values()))}
        return {"sequence" if isinstance(row[0], list) else "items": row}

    return [record(row) | {"at": time} for row, time in zip(rows, times, strict=True)]


def follows_through_disorder(language, damping, tmp_path):
    """Rows come out of order, some too late, and once after a long pause."""
    sampler = PatternSampler(8000, window=5, time_col="at", time_unit=10, damping=damping, seed=1)
    rng, seen, late, outcomes = random.Random(1), [], 0, []
    for batch, now in zip(random_batches(language, 9, 6), (3, 4, 6, 7, 7, 10, 40, 41, 44), strict=True):
        steps, before = [now - rng.choice([0, 0, 1, 3, 6]) for _ in batch], max((step for _, step in seen), default=-9)
        late, seen = late + sum(step <= before - 5 for step in steps), [*seen, *zip(batch, steps, strict=True)]
        sampler.update(timed(batch, [10 * step + rng.random() for step in steps])).save(tmp_path / "state")
        sampler, latest = PatternSampler.load(tmp_path / "state"), max(step for _, step in seen)
        rows, times = zip(*(([row], step) for row, step in seen if step > latest - 5), strict=True)
        truth, summary = oracle.weights(rows, damping, times), sampler.summary()
        assert (summary["rows"], summary["late_rows"], summary["kept_rows"]) == (len(seen) - late, late, len(rows))
        assert summary["log_total"] == pytest.approx(math.log(sum(truth.values())), abs=1e-12)
        assert all(row["estimate"] == pytest.approx(truth[pattern]) for pattern, row in estimates_of(sampler).items())
        outcomes.append(oracle.follows(oracle.counts_of(sampler), truth))
    return late and all(outcomes)


@pytest.mark.parametrize("language", ["itemsets", "utilities", "sequences"])
@pytest.mark.parametrize("damping", [0, 0.5])
def test_slots_totals_and_kept_rows_follow_the_window(language, damping, tmp_path):
    assert follows_through_disorder(language, damping, tmp_path)


def test_keys_that_ignore_a_steps_weight_are_caught(monkeypatch, tmp_path):
    draw_keys = window._draw_keys
    monkeypatch.setattr(window, "_draw_keys", lambda log_totals, k, rng: draw_keys(0 * log_totals, k, rng))
    assert not follows_through_disorder("itemsets", 0, tmp_path)


def test_two_slots_are_independent():
    batches, pairs = [[["old"]], [["a"], ["b"]], [["c"]]], Counter()
    slots = fed(batches, k=20_000, window=2, seed=1)._sample.reservoir.slots.contents().to_arrow().flatten().to_pylist()
    pairs.update(zip(slots[::2], slots[1::2], strict=True))
    assert oracle.follows(pairs, {(one, two): 1 for one in "abc" for two in "abc"})


def test_weights_far_beyond_a_float_leave_no_trace_once_they_have_passed():
    sampler = fed([[list(range(3000))], [[1]], [[2]]], k=2000, window=2, max_norm="inf", keep_rows=0, seed=1)
    assert sampler.summary()["log_total"] == pytest.approx(math.log(2))
    assert oracle.follows(oracle.counts_of(sampler), {(1,): 1, (2,): 1})
    assert "no row in the latest" in sampler.update([]).update([]).summary()["warnings"][0]


@pytest.mark.parametrize(("language", "damping"), [("itemsets", 0), ("utilities", 0.4)])
def test_estimates_from_few_kept_rows_are_unbiased_after_a_merge(language, damping):
    batches, options = (
        random_batches(language, 5, 60, seed=3),
        {"k": 1, "window": 3, "damping": damping, "keep_rows": 50},
    )

    def make(seed):
        one = fed([batch[:15] for batch in batches], seed=2 * seed, **options)
        return one.merge(fed([batch[15:] for batch in batches], seed=2 * seed + 1, **options))

    off, coverage = errors_and_coverage(make, oracle.weights(batches[2:], damping=damping), seeds=60)
    assert off < 4 and coverage >= 0.94 and make(0).summary()["kept_rows"] == 50


def test_a_week_of_hours_takes_at_most_ten_times_the_room(tmp_path):
    rng = np.random.default_rng(1)
    table = {"items": rng.integers(0, 500, (168 * 400, 8)).tolist(), "at": np.repeat(np.arange(168), 400)}
    sizes = []
    for name, options in (("all", {}), ("week", {"window": 168})):
        PatternSampler(1000, time_col="at", time_unit=1, keep_rows=400, seed=1, **options).update(pa.table(table)).save(
            tmp_path / name
        )
        sizes.append(sum(path.stat().st_size for path in (tmp_path / name).rglob("*.rps")))
    assert sizes[0] < sizes[1] <= 10 * sizes[0]


def test_answers_follow_the_window():
    sampler = fed([[["old", "x"]] * 9, [["new", "x"]] * 5], window=1)
    assert top_patterns(sampler, min_norm=2)["items"].tolist() == [["new", "x"]]
    with pytest.raises(InputError, match="fixed when it was sampled"):
        top_patterns(sampler, window=2)
    assert outlier_scores(sampler, [["new", "x"], ["old", "x"]])["score"].idxmax() == 1
    assert top_patterns([["old"], ["old"], ["new"]], window=1, batch_size=2)["items"].tolist() == [["new"]]


def test_bounded_input_on_both_engines_and_a_stream_agree(rps, spark, arrive, engine):
    batches = random_batches("sequences", 6, 5)
    for batch in batches:
        arrive(as_text(batch))
    truth, law = oracle.weights(batches[3:], 0.2), ("--window", 3, "--damping", 0.2, "--seed", 1)
    outcome = rps.ok("sample", "in", "--batch-size", 5, *law, *engine)
    if "spark" in engine:
        command = ("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1)
        assert oracle.follows(oracle.counts_of(rps.ok(*command, *law).patterns), truth)
        assert "--window (in time steps) was 3" in rps.refused(*command, "--window", 4)
    assert oracle.follows(oracle.counts_of(outcome.patterns), truth)
    assert (outcome.summary["rows"], outcome.summary["late_rows"], outcome.summary["kept_rows"]) == (30, 0, 15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "7d"}, "time_unit"),
        ({"window": 7, "time_col": "at"}, "time_unit"),
        ({"window": "90m", "time_col": "at", "time_unit": "1h"}, "1.5 time steps"),
        ({"window": "7d", "time_col": "at", "time_unit": "1s"}, "10,000"),
    ],
)
def test_a_window_must_be_a_whole_and_modest_number_of_steps(options, message):
    with pytest.raises(InputError, match=message):
        PatternSampler(**options)


@pytest.mark.parametrize("ageing", [{"time_unit": "1m", "window": "1h"}, {"half_life": "30m"}])
def test_a_row_that_is_hours_ahead_does_not_displace_the_others(ageing):
    now = time.time()
    rows = pd.DataFrame({"items": [["a"], ["b"], ["c"]], "at": [now - 60, now + 300, now + 9 * 3600]})
    with pytest.raises(InputError, match=r"max_future allows \(0:30:00\)"):
        PatternSampler(time_col="at", **ageing).update(rows)
    skipping = PatternSampler(time_col="at", on_bad_row="skip", **ageing).update(rows)
    assert sorted(skipping.patterns()["items"]) == [["a"], ["b"]]
    assert PatternSampler(time_col="at", max_future="1d", **ageing).update(rows).summary()["rows"] == 3
    assert PatternSampler(time_col="at").update(rows).summary()["rows"] == 3
