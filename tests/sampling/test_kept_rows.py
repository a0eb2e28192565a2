"""Estimates from the kept rows, against sums over all rows."""

import math
import random
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rps_spark import PatternSampler, sample_dataframe, with_support
from rps_spark.sampling.kept_rows import KeptRows
from tests import oracle
from tests.examples import as_text, random_batches
from tests.patterns.test_languages import rows_of

V1_STREAM = Path(__file__).parents[1] / "state" / "fixtures" / "v1-stream"
LANGUAGES = ["itemsets", "utilities", "sequences"]


def estimates_of(sampler):
    rows = sampler.patterns().to_dict("records")
    return {oracle.as_pattern(row.get("items") or row["sequence"]): row for row in rows}


def drifting(language):
    """Rows whose items and lengths change with time, so that a wrong weight shows."""
    early, late = random_batches(language, 4, 60, seed=1), random_batches(language, 4, 60, seed=2)
    early = [sorted(batch, key=len)[:30] * 2 for batch in early]
    return early + late


def fed(batches, **options):
    sampler = PatternSampler(**options)
    for batch in batches:
        sampler.update(batch)
    return sampler


def errors_and_coverage(make, truth, seeds):
    """For ten patterns chosen beforehand: how many standard errors the mean estimate is off, and the coverage."""
    chosen = sorted(truth, key=truth.get, reverse=True)[:20:2]
    patterns = rows_of([[list(part) if isinstance(part, tuple) else part for part in each] for each in chosen])
    samples = (make(seed)._sample for seed in range(seeds))
    found = np.array([each.estimator(each.measure.uses_utilities).estimates(patterns) for each in samples])
    exact = np.array([truth[pattern] for pattern in chosen])
    off = abs(found[:, 0].mean(axis=0) - exact) / found[:, 0].std(axis=0) * math.sqrt(seeds)
    return off.max(), ((found[:, 1] <= exact) & (exact <= found[:, 2])).mean()


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("damping", [0, 0.7])
def test_figures_are_exact_while_all_rows_fit(language, damping):
    batches = [*random_batches(language), [[]], []]
    truth = oracle.weights(batches, damping=damping)
    sampler = fed(batches, damping=damping, keep_rows=37, seed=1)
    assert sampler.summary()["kept_rows"] == 37
    for pattern, row in estimates_of(sampler).items():
        assert [row["low"], row["estimate"], row["high"]] == pytest.approx([truth[pattern]] * 3, rel=1e-9)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("damping", [0, 0.4])
def test_estimates_are_unbiased_and_intervals_cover(language, damping):
    batches = drifting(language)
    off, coverage = errors_and_coverage(
        lambda seed: fed(batches, k=1, damping=damping, keep_rows=80, seed=seed),
        oracle.weights(batches, damping=damping),
        seeds=120,
    )
    assert off < 4 and 0.94 <= coverage < 0.9995


def test_keeping_the_heaviest_rows_with_no_luck_is_caught(monkeypatch):
    add, batches = KeptRows.add, drifting("itemsets")

    class HardlyRandom:
        def __init__(self, rng):
            self.standard_exponential = lambda size: rng.standard_exponential(size) / 3

    monkeypatch.setattr(KeptRows, "add", lambda self, new, settings, rng: add(self, new, settings, HardlyRandom(rng)))
    off, _ = errors_and_coverage(
        lambda seed: fed(batches, k=1, damping=0.4, keep_rows=80, seed=seed), oracle.weights(batches, damping=0.4), 120
    )
    assert off > 6


def test_restarts_and_merges_of_unequal_sides_leave_no_bias(tmp_path):
    batches = drifting("utilities")

    def make(seed):
        options = {"k": 1, "damping": 0.3, "keep_rows": 80}
        fed([batch[:10] for batch in batches[:5]], seed=2 * seed, **options).save(tmp_path / "state")
        small = PatternSampler.load(tmp_path / "state")
        for batch in batches[5:]:
            small.update(batch[:10])
        return small.merge(fed([batch[10:] for batch in batches], seed=2 * seed + 1, **options))

    off, coverage = errors_and_coverage(make, oracle.weights(batches, damping=0.3), seeds=100)
    assert off < 4 and coverage >= 0.94


def test_unequal_partitions_each_get_their_share_of_the_kept_rows(spark):
    sizes = {"a": 20_000, "b": 6000, "c": 3000, "d": 500, "e": 300, "f": 200}
    parts = (spark.range(0, size, 1, 1).selectExpr(f"array('{item}') as items") for item, size in sizes.items())
    frame = next(parts)
    for part in parts:
        frame = frame.union(part)
    sampler = sample_dataframe(frame, keep_rows=3000, seed=1)
    kept = {item: round(row["estimate"] / 10) for (item,), row in estimates_of(sampler).items()}
    assert sum(kept.values()) == sampler.summary()["kept_rows"] == 3000
    assert oracle.follows(kept, sizes)


def test_a_limit_on_items_does_not_favour_short_rows(monkeypatch):
    monkeypatch.setattr("rps_spark.sampling.kept_rows.kept_items", lambda _: 600)
    rng = random.Random(1)
    batches = [[["long", *map(str, range(19))] if rng.random() < 0.3 else ["short"] for _ in range(200)]] * 3
    truth = {("long",): sum("long" in row for batch in batches for row in batch)}
    assert len(fed(batches, seed=1)._sample.kept.rows().codes) <= 600
    off, coverage = errors_and_coverage(lambda seed: fed(batches, k=1, seed=seed), truth, seeds=200)
    assert off < 4 and coverage >= 0.93


def test_no_support_exceeds_the_damped_number_of_rows():
    batches = [[["always", str(row % 7)] for row in range(100)]] * 6
    found = estimates_of(fed(batches, damping=0.2, keep_rows=30, seed=1))
    total = sum(100 * math.exp(-0.2 * age) for age in range(6))
    assert found["always",]["estimate"] == pytest.approx(total)
    assert max(row["high"] for row in found.values()) <= total * (1 + 1e-12)


def test_the_slots_do_not_depend_on_the_kept_rows():
    counts = [oracle.counts_of(fed(drifting("sequences"), damping=0.1, seed=3, keep_rows=rows)) for rows in (0, 9, 900)]
    assert counts[0] == counts[1] == counts[2]


def test_kept_rows_are_stored_with_their_times_and_labels(tmp_path):
    table = [{"items": [f"i{row}"], "at": 10.5 * row, "label": f"l{row}"} for row in range(50)]
    PatternSampler(time_col="at", time_unit=100, labeled=True, keep_rows=9, seed=1).update(table).save(tmp_path / "s")
    kept = PatternSampler.load(tmp_path / "s")._sample.kept
    rows = [int(item[1:]) for (item,) in kept.rows().to_arrow().to_pylist()]
    assert (len(rows), kept.facts.labels.to_pylist()) == (9, [f"l{row}" for row in rows])
    assert kept.facts.times.tolist() == [10.5 * row for row in rows]


def test_a_format_1_state_goes_on_from_counts_and_says_so(tmp_path):
    sampler = PatternSampler.load(shutil.copytree(V1_STREAM, tmp_path / "old"))
    sampler._snapshot = replace(sampler._snapshot, schema=sampler._schema.changed(format=None))
    sampler.update([[["new"]]]).save(tmp_path / "new")
    for each in (PatternSampler.load(tmp_path / "new"), PatternSampler.load(tmp_path / "old")):
        summary, patterns = each.summary(), each.patterns()
        assert summary["kept_rows"] == 0 and "come from counts of slots" in summary["warnings"][-1]
        assert patterns["estimate"].tolist() == pytest.approx(patterns["share"] * math.exp(summary["log_total"]))


def test_a_merge_with_a_sampler_that_kept_nothing_keeps_nothing():
    merged = PatternSampler(seed=1).update([["a"]]).merge(PatternSampler(keep_rows=0, seed=2).update([["b"]]))
    assert merged.update([["c"]]).summary()["kept_rows"] == 0


def test_a_stream_keeps_each_row_once_and_can_be_told_to_keep_fewer(rps, spark, arrive):
    batches, command = random_batches("itemsets", 3, 5), ("stream", "in", "--state", "state", "--available-now")
    for batch in batches[:2]:
        arrive(as_text(batch))
        rps.ok(*command, "--damping", 0.5)
    # Spark delivers the last batch again.
    Path("state/checkpoint/commits/1").unlink()
    Path("state/checkpoint/commits/.1.crc").unlink(missing_ok=True)
    outcome, truth = rps.ok(*command), oracle.weights(batches[:2], damping=0.5)
    assert outcome.summary["kept_rows"] == 10
    assert [row["estimate"] for row in outcome.patterns] == pytest.approx(
        [truth[tuple(row["items"])] for row in outcome.patterns]
    )
    arrive(as_text(batches[2]))
    assert rps.ok(*command, "--keep-rows", 4).summary["kept_rows"] == 4
    arrive("secret\n")
    assert rps.ok(*command, "--keep-rows", 0).summary["kept_rows"] == 0


@pytest.mark.parametrize("name", ["itemsets/retail.txt", "itemsets/fruithut.txt", "sequences/BMS1.txt"])
def test_the_highest_estimates_of_real_files_are_within_a_tenth(data, name):
    lines = [line for line in (data / name).read_text().splitlines() if not line.startswith("@")]
    format = name.split("/")[0]
    best = PatternSampler(format=format, min_norm=2, seed=1).update(lines).patterns().nlargest(20, "estimate")
    exact = with_support(best, lines, format=format)
    assert (exact["estimate"] / exact["support"] - 1).abs().median() < 0.1
