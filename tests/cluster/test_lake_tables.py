import math
import threading

import pytest

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize(("provider", "database"), [("delta", "shop"), ("iceberg", "ice.shop")])
def test_a_table_is_followed_and_a_table_is_kept_whole(rps, spark, provider, database):
    spark.sql(f"CREATE DATABASE {database}")
    spark.sql(f"CREATE TABLE {database}.baskets (items ARRAY<BIGINT>) USING {provider}")
    command = ("stream", f"table:{database}.baskets", "--state", "state", "-k", 5000, "--available-now")
    command += ("--output", f"table:{database}.patterns")
    totals, done = [], threading.Event()

    def insert_and_run(items):
        spark.sql(f"INSERT INTO {database}.baskets VALUES (array({items}))")
        outcome = rps(*command)
        assert outcome.status == 0, outcome.err

    def keep_reading():
        while not done.is_set():
            totals.append(spark.sql(f"SELECT sum(count) FROM {database}.patterns").first()[0])

    insert_and_run("1, 2")
    reader = threading.Thread(target=keep_reading)
    reader.start()
    try:
        insert_and_run("1, 9007199254740993")
    finally:
        done.set()
        reader.join()

    shown = rps.ok("show", "state")
    assert set(totals) == {5000}
    assert (shown.summary["rows"], shown.summary["log_total"]) == (2, pytest.approx(math.log(6)))
    stored = [row.asDict() for row in spark.table(f"{database}.patterns").collect()]
    assert sorted(stored, key=str) == sorted(shown.patterns, key=str)
    assert rps.ok("sample", f"table:{database}.baskets").summary["log_total"] == pytest.approx(math.log(6))
    assert "would be replaced" in rps.refused(
        "sample", f"table:{database}.baskets", "--output", f"table:{database}.baskets"
    )


def test_delta_folders_serve_as_input_and_output(rps, spark, tmp_path):
    spark.createDataFrame([(["a", "b"],)], "items array<string>").write.format("delta").save(str(tmp_path / "baskets"))
    outcome = rps(
        "stream", "baskets", "--state", "state", "--available-now", "--output", "patterns", "--output-format", "delta"
    )
    assert outcome.status == 0, outcome.err
    stored = spark.read.format("delta").load(str(tmp_path / "patterns")).collect()
    assert sorted(row["items"] for row in stored) == [["a"], ["a", "b"], ["b"]]
    assert rps.ok("sample", "baskets").summary["rows"] == 1
