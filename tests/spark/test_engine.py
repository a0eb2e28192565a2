import math
from collections import Counter

import numpy as np
import pytest
from pyspark.sql import functions as F
from scipy import stats

from rps_spark import InputError, sample_dataframe, with_weights
from rps_spark.sampling.sample import Sample
from rps_spark.spark import merge_tree
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.resources import with_settings
from rps_spark.spark.sources.frames import frame_source
from rps_spark.tasks.options import make_options
from rps_spark.tasks.sampling import with_batch
from tests import oracle
from tests.examples import random_batches

SCHEMAS = {
    "itemsets": "items array<string>",
    "utilities": "utilities map<string, double>",
    "sequences": "sequence array<array<string>>",
}


def frame_of(spark, language, batches, partitions):
    def typed(row):
        return {item: float(value) for item, value in row.items()} if isinstance(row, dict) else row

    rows = [(typed(row), time) for time, batch in enumerate(batches) for row in batch]
    return spark.createDataFrame(rows, SCHEMAS[language] + ", t int").repartition(partitions)


@pytest.mark.parametrize(
    ("language", "law"),
    [
        ("itemsets", {"measure": "freq", "damping": 0}),
        ("utilities", {"measure": "hui", "damping": 0.3}),
        ("sequences", {"measure": "area", "max_norm": math.inf, "damping": 0.3}),
    ],
)
def test_a_dataframe_of_many_partitions_follows_the_law(spark, monkeypatch, language, law):
    # So that six partitions make a tree of two full levels.
    monkeypatch.setattr(merge_tree, "FAN_IN", 2)
    batches = random_batches(language)
    sampler = sample_dataframe(frame_of(spark, language, batches, 6), k=200_000, seed=1, time_col="t", **law)
    assert oracle.follows(oracle.counts_of(sampler), oracle.weights(batches, **law))
    assert sampler.summary()["log_total"] == pytest.approx(oracle.log_total(batches, **law), abs=1e-12)


def test_slots_from_many_partitions_are_independent(spark):
    rows, k = 4000, 40_000
    sampler = sample_dataframe(spark.range(rows, numPartitions=8).select(F.array("id").alias("items")), k=k, seed=1)
    slots = np.array(sampler._sample.reservoir.slots.contents().to_arrow().to_pylist()).ravel()
    # Tied slots would spread the counts wider than this, and neighbours would share partitions.
    spread = Counter(np.bincount(slots, minlength=rows).tolist())
    assert oracle.follows(spread, dict(enumerate(stats.binom.pmf(range(60), k, 1 / rows))))
    pairs = Counter(zip((slots[0::2] // 500).tolist(), (slots[1::2] // 500).tolist(), strict=True))
    assert oracle.follows(pairs, {(one, other): 1 for one in range(8) for other in range(8)})


def test_what_the_driver_receives_does_not_follow_the_partitions(spark):
    options = make_options({"k": 200, "seed": 1})

    def received(partitions):
        frame = spark.range(20_000, numPartitions=partitions).select(F.array("id").alias("items"))
        engine = SparkEngine(frame_source(frame, options.schema), options)
        with_batch(Sample(options.settings), engine)
        return engine.received

    assert received(40) < 1.2 * received(2)


def test_the_sampler_goes_on_in_process(spark):
    sampler = sample_dataframe(spark.createDataFrame([([1, 2],)], "items array<int>"), damping=1).update([[1]])
    assert sampler.summary()["log_total"] == pytest.approx(math.log(3 / math.e + 1))


def test_lines_of_text_in_a_dataframe_are_one_record_each(spark):
    frame = spark.createDataFrame([("a b\n",), ("a\nb",), (None,)], "value string")
    assert sample_dataframe(frame, format="itemsets").summary()["log_total"] == pytest.approx(math.log(6))


def test_a_missing_column_is_refused_before_any_job_starts(spark):
    frame = spark.range(1).select(F.raise_error("must not run").cast("string").alias("goods"), "id")
    with pytest.raises(InputError, match="The columns are 'goods', 'id'"):
        sample_dataframe(frame)


def test_a_cast_that_overflows_in_the_users_frame_names_the_unit_of_time(spark):
    frame = spark.range(1).selectExpr("array(id) AS items", "CAST(1.7e21D + id AS LONG) AS at")
    with with_settings(spark, {"spark.sql.ansi.enabled": "true"}), pytest.raises(InputError, match="time_format"):
        sample_dataframe(frame, time_col="at")


def test_bad_rows_raise_or_are_kept(spark):
    frame = spark.createDataFrame([(["a"], [1.0]), (["b"], [-1.0])], "items array<string>, utilities array<double>")
    with pytest.raises(InputError, match="negative"):
        sample_dataframe(frame)
    assert [row.text for row in sample_dataframe(frame, on_bad_row="skip").rejected] == [
        '{"items": ["b"], "utilities": [-1.0]}'
    ]


@pytest.mark.parametrize(("language", "measure"), [("itemsets", "area"), ("utilities", "haui"), ("sequences", "freq")])
def test_with_weights_adds_each_rows_weight_and_table(spark, language, measure):
    batches = random_batches(language, 20, 1)
    for row in with_weights(frame_of(spark, language, batches, 2), measure=measure, min_norm=2).collect():
        law = oracle.weights([batches[row.t]], measure=measure, min_norm=2)
        by_norm = [
            sum(weight for pattern, weight in law.items() if oracle.norm_of(pattern) == norm) for norm in (1, 2, 3)
        ]
        assert math.exp(row.log_weight) == pytest.approx(law.total())
        assert [*np.exp(row.log_norm_weights), 0, 0][:3] == pytest.approx(by_norm)


def test_with_weights_keeps_large_ids_apart_and_gives_null_for_rows_left_out(spark):
    frame = spark.createDataFrame([([2**60, 2**60 + 1, None],), ([1, 2, 3],), (None,)], "items array<long>").coalesce(1)
    weights = [row.log_weight for row in with_weights(frame, max_row_norm=2).collect()]
    assert weights == [pytest.approx(math.log(3)), None, -math.inf]
