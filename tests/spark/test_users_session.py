"""The user's session is left as it was, and their DataFrames are taken as they are."""

import math
import threading
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pytest
from pyspark.errors import AnalysisException
from pyspark.ml.fpm import FPGrowth
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from rps_spark import (
    PatternFeaturizer,
    PatternSampler,
    rows_containing,
    sample_dataframe,
    sample_stream,
    with_support,
    with_weights,
)
from rps_spark.cli import main


def test_a_typo_of_the_users_is_still_sparks_own_error(spark):
    frame = spark.createDataFrame([(["a"],)], "items array<string>")
    sample_dataframe(frame)
    for typo in (lambda: frame.select(F.col("itmes")), lambda: spark.sql("SELECT itmes FROM range(1)")):
        with pytest.raises(AnalysisException, match="itmes"):
            typo()


def test_a_command_in_another_thread_leaves_the_session_and_its_settings(spark, rps, write):
    def settings():
        return dict(spark.sql("SET").collect())

    before, statuses = settings(), []
    command = ["sample", write("in.txt", "a\n"), "--conf", "spark.sql.shuffle.partitions=7"]
    thread = threading.Thread(target=lambda: statuses.append(main(command)))
    thread.start()
    thread.join()
    assert (statuses, spark.range(3).count(), settings()) == ([0], 3, before)


def test_a_replayed_batch_lets_a_stateful_stream_go_on_and_no_data_is_no_time_step(spark, rps, arrive, tmp_path):
    def run():
        frame = spark.readStream.schema("id long, at timestamp, items array<string>").json(str(tmp_path / "in"))
        once = frame.withWatermark("at", "1 hour").dropDuplicates(["id", "at"])
        sample_stream(once, "state", damping=1, available_now=True).awaitTermination()
        return PatternSampler.load("state").summary()

    line = '{{"id": {}, "at": "2024-01-01T00:00:00", "items": ["a"]}}\n'.format
    arrive(line(1) * 2, ".json")
    assert run()["batches"] == 1
    # The watermark has moved, so Spark ran a second batch with no data.
    for name in ("1", ".1.crc"):
        Path("state/checkpoint/commits", name).unlink()
    arrive(line(1) + line(2), ".json")
    summary = run()
    assert (summary["rows"], summary["log_total"]) == (2, pytest.approx(math.log(1 / math.e + 1)))


def test_a_sorted_frame_gives_time_steps_in_its_order_and_is_not_left_cached(spark):
    rows = 20_000
    frame = spark.range(rows, numPartitions=3).select("id", F.sequence(F.lit(0), F.col("id") % 3).alias("items"))
    spark.conf.set("spark.sql.adaptive.coalescePartitions.enabled", "false")
    try:
        summary = sample_dataframe(frame.orderBy(F.desc("id")), batch_size=1000, damping=0.5).summary()
    finally:
        spark.conf.unset("spark.sql.adaptive.coalescePartitions.enabled")
    total = sum((2 ** (row % 3 + 1) - 1) * math.exp(-0.5 * (row // 1000)) for row in range(rows))
    assert summary["log_total"] == pytest.approx(math.log(total), abs=1e-12)
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()


@pytest.mark.parametrize(
    ("kind", "one", "other"),
    [
        ("double", 1.0, 1e21),
        ("float", 1.1, 2.0),
        ("decimal(12, 9)", Decimal("0.000000001"), Decimal(2)),
        ("timestamp", datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 7, 1, tzinfo=UTC)),
        ("date", date(2024, 1, 1), date(2024, 7, 1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_items_of_any_type_match(spark, kind, one, other):
    frame = spark.createDataFrame([([one, other],), ([other, None],)], f"items array<{kind}>").coalesce(1)
    assert rows_containing(frame, [one]).count() == 1
    features = PatternFeaturizer(seed=1, measure="freq").fit(frame).transform(frame).collect()
    assert [row.features.numNonzeros() for row in features] == [3, 1]


def test_nan_is_no_item_of_a_weight(spark):
    frame = spark.createDataFrame([([0.0, -0.0, math.nan],)], "items array<double>")
    assert with_weights(frame).first().log_weight == 0


def test_a_partition_of_nothing_but_null_sequences_is_read(spark):
    assert sample_dataframe(spark.createDataFrame([(None,)], "sequence array<array<string>>")).summary()["rows"] == 1


@pytest.mark.parametrize(("kind", "hour"), [("TIMESTAMP_NTZ'2024-01-01 12:00:00'", 11), ("DATE'2024-01-01'", -1)])
def test_a_time_with_no_zone_beside_a_value_is_in_the_time_zone_that_was_asked_for(spark, kind, hour):
    frame = spark.sql(f"SELECT 'a b' AS value, {kind} AS at")
    sampler = sample_dataframe(frame, format="itemsets", time_col="at", time_zone="Europe/Paris", half_life="1d")
    assert sampler.summary()["latest_time"] == datetime(2024, 1, 1, tzinfo=UTC).timestamp() + 3600 * hour


def test_mllibs_itemsets_get_their_own_counts_as_supports(spark):
    frame = spark.createDataFrame([(["a", "b"],), (["a"],)], "items array<string>")
    exact = with_support(FPGrowth(minSupport=0.1).fit(frame).freqItemsets, frame)
    assert sorted(exact["support"]) == [1, 1, 2]
    assert exact["support"].tolist() == exact["freq"].tolist()


def test_lines_are_named_from_metadata_where_input_file_name_is_refused(
    spark, rps, write, monkeypatch, split_every_file
):
    split_every_file()
    monkeypatch.setattr(F, "input_file_name", lambda: F.expr("no_such_function()"))
    assert "in.txt, line 2" in rps.refused("sample", write("in.txt", b"a\n\xff\n"), "--engine", "spark")


def test_an_idle_stream_has_a_pace(spark, rps, arrive, tmp_path):
    arrive("a\n")
    query = sample_stream(spark.readStream.text(str(tmp_path / "in")), "state", format="itemsets")
    try:
        assert query._jsq.streamingQuery().trigger().intervalMs() == 1000
    finally:
        query.stop()


def test_a_streams_own_session_does_not_become_the_active_one(spark, rps, arrive):
    arrive("a\n")
    arrive("")
    rps.ok("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1)
    assert SparkSession.getActiveSession() is spark
