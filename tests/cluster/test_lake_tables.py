import math
import shlex
import subprocess
import threading
import time
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from rps_spark import InputError, PatternSampler, sample_stream
from rps_spark.state.store import Store
from tests.changes.shops import TIMED, sales, with_more
from tests.changes.test_stream_changes import deliver
from tests.test_manual import ROOT, blocks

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


def stream(table):
    return ("stream", f"table:{table}", "--state", "state", "--available-now", "--damping", 1)


def insert(spark, table, rows, how="INTO"):
    spark.sql(f"INSERT {how} {table} SELECT array(id) FROM range(0, {rows}, 1, 1)")


def expire(spark, table):
    """All but the current snapshot, through Iceberg's own API."""
    spark.sql(f"REFRESH TABLE {table}")
    iceberg = spark._jvm.org.apache.iceberg.spark.Spark3Util.loadIcebergTable(spark._jsparkSession, table)
    iceberg.expireSnapshots().expireOlderThan(int(time.time() + 60) * 1000).retainLast(1).commit()


@pytest.mark.parametrize("past", ["expired", "overwritten"])
def test_a_new_stream_takes_an_iceberg_table_as_it_stands_and_follows_it(rps, spark, past):
    table = f"ice.{past}"
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING iceberg")
    assert rps.ok(*stream(table)).summary["rows"] == 0
    insert(spark, table, 1000, "OVERWRITE" if past == "overwritten" else "INTO")
    insert(spark, table, 100)
    insert(spark, table, 10)
    if past == "expired":
        expire(spark, table)
    for _ in range(2):
        assert rps.ok(*stream(table)).summary["rows"] == 1110
    insert(spark, table, 5)
    insert(spark, table, 2)
    for _ in range(2):
        summary = rps.ok(*stream(table)).summary
        assert (summary["rows"], summary["log_total"]) == (1117, pytest.approx(math.log(1110 / math.e + 7)))
    spark.sql(f"DELETE FROM {table} WHERE items[0] = 1")
    assert "came from their arrival" in rps.refused(*stream(table))


def test_an_iceberg_stream_counts_every_row_once_wherever_it_fails(rps, spark, monkeypatch):
    table, save = "ice.failing", Store.save
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING iceberg")

    def fail(is_saved):
        def failing_save(*arguments):
            if is_saved:
                save(*arguments)
            raise RuntimeError("the driver dies")

        with monkeypatch.context() as patch:
            patch.setattr(Store, "save", failing_save)
            assert rps(*stream(table)).status == 1

    # Before and after the snapshot of the table as it stood, and then of the first micro-batch.
    for rows, is_saved in ((1, False), (10, True), (100, False), (1000, True)):
        insert(spark, table, rows)
        fail(is_saved)
    assert rps.ok(*stream(table)).summary["rows"] == 1111


@pytest.mark.parametrize("runs", [1, 2])
def test_iceberg_snapshots_that_expired_unread_are_not_passed_over(rps, spark, runs):
    table = f"ice.unread{runs}"
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING iceberg")
    for _ in range(runs):
        insert(spark, table, 1)
        rps.ok(*stream(table))
    insert(spark, table, 10)
    insert(spark, table, 100)
    expire(spark, table)
    assert "no unbroken history" in rps.refused(*stream(table))
    assert rps.ok(*stream(table), "--rebuild").summary["rows"] == runs + 110


def test_one_large_delta_commit_is_one_batch(rps, spark, tmp_path):
    lines = spark.range(1100, numPartitions=2).selectExpr("id % 550 AS order", "id AS sku")
    lines.write.format("delta").option("maxRecordsPerFile", 1).save(str(tmp_path / "lines"))
    options = ("--group-by", "order", "--item-col", "sku")
    summary = rps.ok("stream", "lines", "--state", "state", "--available-now", *options).summary
    assert (summary["rows"], summary["batches"]) == (550, 1)


def test_upkeep_of_a_delta_table_is_no_time_step_and_a_change_is_refused(rps, spark):
    spark.sql("CREATE TABLE kept (items ARRAY<BIGINT>) USING delta")
    insert(spark, "kept", 3)
    insert(spark, "kept", 2)
    first = rps.ok(*stream("kept")).summary
    spark.sql("OPTIMIZE kept")
    assert rps.ok(*stream("kept")).summary == first | {"source_version": 3}
    spark.sql("UPDATE kept SET items = array(9) WHERE items[0] = 0")
    assert "deleted or updated after its version 3" in rps.refused(*stream("kept"))
    insert(spark, "kept", 1)
    assert rps.ok(*stream("kept"), "--source-option", "skipChangeCommits=true").summary["rows"] == 6
    assert "counted again" in rps.ok(*stream("kept"), "--source-option", "ignoreChanges=true").err


@pytest.mark.parametrize(("provider", "prefix"), [("delta", "default."), ("iceberg", "ice.")])
def test_only_a_table_of_ours_that_is_no_input_is_replaced(rps, spark, write, provider, prefix):
    write("in.txt", "a b\n")
    theirs, ours, copy = (prefix + name for name in ("theirs", "ours", "copy"))
    spark.sql(f"CREATE TABLE {theirs} USING {provider} AS SELECT array('x') AS items, 1L AS count, 1L AS support")
    assert "not written by rps_spark" in rps.refused("sample", "in.txt", "--output", f"table:{theirs}")
    assert "also an input" in rps.refused("sample", f"table:{theirs}", "--output", f"table:{theirs}")
    assert spark.table(theirs).first()["items"] == ["x"]

    assert rps("sample", "in.txt", "--output", f"table:{ours}").status == 0
    assert spark.sql(f"SHOW TBLPROPERTIES {ours} ('rps_spark.patterns')").first()["value"] == "true"
    assert "also an input" in rps.refused("sample", f"table:{prefix}`ours`", "--output", f"table:{ours}")

    spark.table(ours).writeTo(copy).using(provider).createOrReplace()
    assert "not written by rps_spark" in rps.refused("sample", "in.txt", "--output", f"table:{copy}")
    spark.sql(f"ALTER TABLE {copy} SET TBLPROPERTIES ('rps_spark.patterns' = 'true')")
    assert rps("sample", "in.txt", "--max-norm", 1, "--output", f"table:{copy}").status == 0
    assert spark.table(copy).count() == 2


def test_a_delta_folder_as_output_replaces_nothing_else(rps, spark, write):
    write("in/0.txt", "a b\n")
    delta = ("--output-format", "delta", "--output")
    assert "holds other data" in rps.refused("sample", "in/0.txt", *delta, "in")
    assert "also an input" in rps.refused("sample", "in", *delta, "in/patterns")
    for _ in range(2):
        assert rps("sample", "in", *delta, "out #1 `x`").status == 0
    assert rps.ok("sample", "out #1 `x`").summary["rows"] == 3
    assert "also an input" in rps.refused("sample", "out #1 `x`", *delta, "./out #1 `x`/")


def test_an_iceberg_folder_is_followed_by_its_format_and_refused_without(rps, spark):
    spark.sql("CREATE TABLE ice.folder (items ARRAY<BIGINT>) USING iceberg")
    folder = spark.conf.get("spark.sql.catalog.ice.warehouse") + "/folder"
    command = ("stream", folder, "--state", "state", "--available-now")
    for rows, how, total in ((3, "OVERWRITE", 3), (2, "INTO", 5)):
        insert(spark, "ice.folder", rows, how)
        assert rps.ok(*command, "--format", "iceberg").summary["rows"] == total
    assert rps.ok(*command).summary["rows"] == 5
    assert "--format iceberg" in rps.refused("sample", folder)


def test_outlier_scores_and_rules_go_to_a_table(rps, spark, write):
    rps.ok("sample", write("usual.csv", "a,b\n" + "x,y\nv,w\n" * 20), "--columns", "all", "--state", "state")
    for name in "12":
        write(f"new/{name}.csv", "a,b\nx,y\nx,y,z\nx,w\nx,y\n")
    assert rps("outliers", "state", "new", "--on-bad-row", "skip", "--output", "table:ice.db.scores").status == 0
    rows = spark.table("ice.db.scores").orderBy("row").collect()
    assert [(row.row, row.score > 3) for row in rows] == [(place, place in (2, 6)) for place in (0, 2, 3, 4, 6, 7)]
    assert rps("rules", "state", "--output", "table:ice.db.rules").status == 0
    assert spark.table("ice.db.rules").where("confidence = 1").count() == 4


@pytest.mark.parametrize(("provider", "table"), [("delta", "remade"), ("iceberg", "ice.remade")])
def test_a_table_that_was_dropped_and_made_again_is_refused(rps, spark, provider, table):
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING {provider}")
    for _ in range(2):
        insert(spark, table, 1)
        rps.ok(*stream(table))
    spark.sql(f"DROP TABLE {table}")
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING {provider}")
    insert(spark, table, 5)
    assert "Run once with --rebuild" in rps.refused(*stream(table))
    assert rps.ok(*stream(table), "--rebuild").summary["rows"] == 5


@pytest.mark.parametrize(("provider", "table"), [("delta", "clicks"), ("iceberg", "ice.clicks")])
def test_sessions_stay_open_past_a_tables_first_load(rps, spark, provider, table):
    spark.sql(f"CREATE TABLE {table} (user STRING, page STRING, at LONG) USING {provider}")
    sessions = ("--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", 10)
    for lines in ("('ann', 'a', 1)", "('ann', 'b', 2), ('end', 'e', 99)"):
        spark.sql(f"INSERT INTO {table} VALUES {lines}")
        summary = rps.ok("stream", f"table:{table}", "--state", "state", "--available-now", *sessions).summary
    assert (summary["rows"], summary["log_total"]) == (1, pytest.approx(math.log(3)))


@pytest.mark.parametrize(("provider", "table"), [("delta", "days"), ("iceberg", "ice.days")])
def test_a_condition_opens_only_the_files_that_may_pass(rps, spark, provider, table):
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>, qty INT, day DATE) USING {provider} PARTITIONED BY (day)")
    for qty, day in ((1, 1), (1, 2), (0, 2), (1, 3)):
        spark.sql(f"INSERT INTO {table} VALUES (array({day}), {qty}, DATE '2024-03-0{day}')")
    # The partition rules out two files, and their statistics one.
    for row in spark.sql(f"SELECT input_file_name() AS file, qty, day FROM {table}").collect():
        if (row.qty, row.day.day) != (1, 2):
            Path(unquote(urlparse(row.file).path)).unlink()
    outcome = rps.ok("top", f"table:{table}", "--where", "day = '2024-03-02' AND qty > 0")
    assert [(row["items"], row["support"]) for row in outcome.patterns] == [([2], 1)]
    assert rps("top", f"table:{table}").status != 0


def test_the_page_on_sketches_gives_a_weeks_exact_top_patterns(rps, spark, data):
    page = ROOT / "docs" / "guides" / "sketches.md"
    (orders,) = data.glob("*/online-retail")
    Path("online-retail").symlink_to(orders)
    Path("conf").symlink_to(ROOT / "conf")
    into_folders, job, question = blocks(page, "sh")
    subprocess.run(into_folders, shell=True, check=True)
    outcome = rps(*job.split()[1:])
    assert outcome.status == 0, outcome.err
    assert spark.sql("DESCRIBE DETAIL daily_sketches").first().format == "delta"
    exec(blocks(page, "python")[0], {})
    found = [(row["items"], row.estimate) for row in spark.sql(blocks(page, "sql")[0]).collect()]

    week = ("--where", "Quantity > 0 AND day <= '2010-12-07'", "--group-by", "InvoiceNo", "--item-col", "Description")
    exact = rps.ok("top", "orders", *week, "--min-norm", 2, "-n", 3).patterns
    assert found == [(row["items"], row["support"]) for row in exact]
    assert blocks(page, "text")[0].splitlines() == [f"[{', '.join(items)}]  {estimate}" for items, estimate in found]
    of_countries = rps.ok(*shlex.split(question)[1:], "--min-norm", 2, "-n", 1).patterns
    assert max(row["estimate"] for row in of_countries) <= found[0][1] and len(of_countries) > 5


def test_a_key_whose_name_has_a_space_goes_to_a_delta_table(rps, spark, write):
    write("in.csv", "Ship Mode,items\nair,tea|milk\nsea,beer|nuts\n")
    for flag, table in (("--output", "by_mode"), ("--sketches", "mode_sketches")) * 2:
        outcome = rps("sample", "in.csv", "--by", "Ship Mode", flag, f"table:{table}", "--output-format", "delta")
        assert outcome.status == 0, outcome.err
        assert {row["Ship Mode"] for row in spark.table(table).collect()} == {"air", "sea"}


@pytest.mark.parametrize(("provider", "table"), [("delta", "sampled"), ("iceberg", "ice.sampled")])
def test_a_stream_goes_on_from_the_version_that_a_sample_took(rps, spark, provider, table):
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING {provider}")
    insert(spark, table, 100)
    insert(spark, table, 10)
    for state in ("state", "for-frame", "for-remade"):
        rps.ok("sample", f"table:{table}", "--state", state, "--damping", 1)
    assert rps.ok(*stream(table)).summary["rows"] == 110
    for rows in (111, 112):
        insert(spark, table, 1)
        assert rps.ok(*stream(table)).summary["rows"] == rows
    with pytest.raises(InputError, match="would count them again"):
        sample_stream(spark.readStream.table(table), "for-frame", available_now=True)
    spark.sql(f"DROP TABLE {table}")
    spark.sql(f"CREATE TABLE {table} USING {provider} AS SELECT array(1L) AS items")
    assert "--rebuild" in rps.refused("stream", f"table:{table}", "--state", "for-remade", "--available-now")


def test_a_stream_goes_on_from_a_sample_of_its_delta_table_under_the_name_of_its_folder(rps, spark):
    spark.sql("CREATE TABLE renamed USING delta AS SELECT array(1L) AS items")
    rps.ok("sample", "table:renamed", "--state", "state")
    insert(spark, "renamed", 2)
    folder = spark.conf.get("spark.sql.warehouse.dir") + "/renamed"
    assert rps.ok("stream", folder, "--state", "state", "--available-now").summary["rows"] == 3


@pytest.mark.parametrize(
    ("provider", "table", "options"),
    [
        ("delta", "skipping", ["skipChangeCommits"]),
        ("iceberg", "ice.skipping", ["streaming-skip-overwrite-snapshots", "streaming-skip-delete-snapshots"]),
    ],
)
def test_commits_that_are_skipped_are_counted_once_and_every_answer_says_so(rps, spark, provider, table, options):
    skipping = (*stream(table), *(f"--source-option={name}=true" for name in options))
    spark.sql(f"CREATE TABLE {table} (items ARRAY<BIGINT>) USING {provider}")
    insert(spark, table, 5)
    spark.sql(f"DELETE FROM {table} WHERE items[0] = 0")
    assert rps.ok(*skipping).summary["skipped_commits"] == 0
    for skipped in (1, 2):
        spark.sql(f"DELETE FROM {table} WHERE items[0] = {skipped}")
        assert [rps.ok(*skipping).summary["skipped_commits"] for _ in range(2)] == [skipped] * 2
        spark.sql(f"INSERT INTO {table} VALUES (array(9))")
        summary = rps.ok(*skipping).summary
        assert (summary["rows"], summary["skipped_commits"]) == (4 + skipped, skipped)
    answer = rps.ok("top", "state")
    assert (answer.summary["skipped_commits"], "has skipped 2 commits" in answer.err) == (2, True)


def test_a_change_feed_counts_until_it_takes_a_row_away(rps, spark):
    spark.sql("CREATE TABLE fed (items ARRAY<BIGINT>) USING delta TBLPROPERTIES (delta.enableChangeDataFeed = true)")
    feed = ("--source-option", "readChangeFeed=true")
    insert(spark, "fed", 3)
    assert rps.ok(*stream("fed"), *feed).summary["rows"] == 3
    spark.sql("DELETE FROM fed WHERE items[0] = 0")
    assert "cannot take a row back" in rps.refused(*stream("fed"), *feed)
    assert PatternSampler.load("state").summary()["rows"] == 3

    bounded = ("sample", "table:fed", *feed, "--source-option", "startingVersion=0")
    assert "cannot take a row back" in rps.refused(*bounded)
    assert rps.ok(*bounded, "--where", "_change_type = 'delete'").summary["rows"] == 1
    changes = spark.readStream.options(readChangeFeed="true", startingVersion="0").table("fed")
    with pytest.raises(InputError, match="Keep its column '_change_type'"):
        sample_stream(changes.select("items"), "of-frame", available_now=True)
    sample_stream(changes.where("_change_type = 'insert'"), "of-frame", available_now=True).awaitTermination()
    assert PatternSampler.load("of-frame").summary()["rows"] == 3


def test_a_frame_whose_reader_is_unsafe_is_refused_with_the_option_to_give(rps, spark):
    spark.sql("CREATE TABLE lines USING delta AS SELECT 1 AS basket, 2 AS sku")
    with pytest.raises(InputError, match="maxFilesPerTrigger"):
        sample_stream(spark.readStream.table("lines"), "state", group_by="basket", item_col="sku")
    topic = spark.readStream.format("kafka").options(**{"kafka.bootstrap.servers": "127.0.0.1:1", "subscribe": "t"})
    with pytest.raises(InputError, match="read_committed"):
        sample_stream(topic.load(), "state", format="itemsets")

    spark.sql("CREATE TABLE ice.framed USING iceberg AS SELECT array(1L) AS items")
    sample_stream(spark.readStream.table("ice.framed"), "whole", available_now=True).awaitTermination()
    assert PatternSampler.load("whole").summary()["rows"] == 1
    insert(spark, "ice.framed", 1)
    expire(spark, "ice.framed")
    with pytest.raises(InputError, match="has expired snapshots"):
        sample_stream(spark.readStream.table("ice.framed"), "state")


@pytest.mark.parametrize("database", ["watched", "ice.watched"])
def test_a_streams_findings_go_to_a_table(rps, spark, database):
    spark.sql(f"CREATE DATABASE {database}")
    frame = with_more(sales(), [30], "city == 'Oslo'")
    command = ("stream", "in", "--state", "state", "--available-now", *TIMED, "--changes", f"table:{database}.changes")
    for first, last, count in [(0, 20, 0), (21, 40, 1), (41, 45, 1)]:
        deliver(frame, first, last)
        rps.ok(*command)
        assert [row["items"] for row in spark.table(f"{database}.changes").collect()] == [["city=Oslo"]] * count
