"""Ordinary things that happen to a folder: where it may not rebuild, a stream is right or is refused."""

import os
import shutil
import threading
import time
from pathlib import Path

import pytest

from rps_spark import InputError, PatternSampler, StateError, sample_stream
from tests.examples import contents, parquet

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now", "--on-change", "fail")


def refused_and_untouched(rps, *options):
    before = contents("state")
    error = rps.refused(*STREAM, *options)
    assert contents("state") == before
    return error


def test_a_partition_that_is_overwritten_is_refused_and_one_that_is_cleared_keeps_its_rows(rps, spark, tmp_path):
    def write_day(day):
        rows = spark.range(3, numPartitions=1).selectExpr("array(id) AS items", f"{day} AS day")
        writer = rows.write.mode("overwrite").option("partitionOverwriteMode", "dynamic").partitionBy("day")
        writer.parquet(str(tmp_path / "in"))

    write_day(1)
    write_day(2)
    rps.ok(*STREAM)
    shutil.rmtree("in/day=1")
    write_day(3)
    assert rps.ok(*STREAM).summary["rows"] == 9
    write_day(2)
    assert "has taken the place of" in refused_and_untouched(rps)


@pytest.mark.slow
def test_a_file_that_grows_is_refused_until_the_user_goes_on_and_every_answer_then_says_so(rps, write):
    write("in/a.csv", "store,items\nA,tea\n")
    rps.ok(*STREAM, "--by", "store", "--item-separator", "|")
    write("in/a.csv", "store,items\nA,tea\nB,beer\n")
    assert "a.csv has grown from 18 to 25 bytes" in refused_and_untouched(rps)
    assert rps.ok(*STREAM, "--on-change", "ignore").summary["ignored_changes"] == 1
    for command in (STREAM, ("show", "state"), ("top", "state"), ("top", "state", "--where", "store = 'A'")):
        outcome = rps.ok(*command)
        assert (outcome.summary["ignored_changes"], outcome.err.count("skipped changes to 1 file")) == (1, 1)
    assert "skipped changes to 1 file" in rps.ok("outliers", "state", "in").err


def test_a_file_that_is_written_again_has_changed_only_if_its_bytes_have(rps, write):
    path = write("in/a.txt", "a\n")
    rps.ok(*STREAM)
    path.write_text("a\n")
    assert rps.ok(*STREAM).summary["rows"] == 1
    time_read = path.stat().st_mtime_ns
    path.write_text("b\n")
    assert "a.txt was written again" in refused_and_untouched(rps)
    # Another file of the same size and time is not the one that was cleared away.
    os.utime(path.rename("in/b.txt"), ns=(time_read, time_read))
    assert rps.ok(*STREAM).summary["rows"] == 2


def test_a_change_where_the_condition_never_looks_is_none(rps, write):
    for store in "AB":
        write(f"in/store={store}/0.txt", "tea\n")
    rps.ok(*STREAM, "--where", "store = 'A'")
    write("in/store=B/0.txt", "tea\nbeer\n")
    assert rps.ok(*STREAM).summary["rows"] == 1


def test_a_file_counts_once_it_has_its_final_name_and_not_again_when_it_is_moved(rps, write):
    write("in/0.part", "a\n")
    partial = write("in/x.txt.part", "b\n")
    write("in/upload.tmp/y.txt", "c\n")
    assert rps.ok(*STREAM).summary["rows"] == rps.ok("sample", "in").summary["rows"] == 1
    assert rps.ok("sample", "in/*.part").summary["rows"] == 2
    partial.write_text("b\nb\n")
    whole = partial.rename("in/x.txt")
    assert rps.ok(*STREAM).summary["rows"] == 3
    os.renames(whole, "in/done/x.txt")
    assert "done/x.txt was counted already" in refused_and_untouched(rps)
    os.renames("in/done", "in/_done")
    assert rps.ok(*STREAM).summary["rows"] == 3


@pytest.mark.slow
def test_a_running_stream_notices_a_file_that_grows(rps, write, monkeypatch):
    monkeypatch.setattr("rps_spark.cli.streaming._LOOK_FOR_CHANGES_SECONDS", 0)
    path = write("in/a.txt", "a\n")

    def grow():
        while not Path("state/checkpoint/commits/0").exists():
            time.sleep(0.1)
        path.write_text("a\nb\n")

    threading.Thread(target=grow, daemon=True).start()
    assert "a.txt has grown" in rps.refused(*STREAM[:4], "--on-change", "fail")


def test_a_stream_goes_on_from_a_sample_of_the_same_folder_and_reads_it_the_same_way(rps, write, engine):
    write("in/0.csv", "order,sku\n1,a\n1,b\n")
    rps.ok("sample", "in", "--state", "state", "--group-by", "order", "--item-col", "sku", "--damping", 1, *engine)
    summary = rps.ok(*STREAM).summary
    assert (summary["rows"], summary["batches"]) == (1, 1)
    write("in/1.csv", "order,sku\n2,a\n")
    assert rps.ok(*STREAM).summary["rows"] == 2


@pytest.mark.slow
def test_what_a_sample_took_is_known_through_a_copy_and_under_another_name(rps, write):
    write("in/old/0.txt", "a\n")
    rps.ok("sample", "in/old", "--state", "first")
    PatternSampler.load("first").save("state")
    write("in/1.txt", "b\n")
    Path("link").symlink_to("in")
    assert "was counted already" in rps.refused("stream", "link", *STREAM[2:])
    assert rps.ok(*STREAM).summary["rows"] == 2
    PatternSampler.load("state").save("without-checkpoint")
    write("in/2.txt", "c\n")
    assert rps.ok("stream", "in", "--state", "without-checkpoint", "--available-now").summary["rows"] == 3


def test_a_stream_that_cannot_go_on_from_a_sample_is_refused(rps, spark, write, tmp_path):
    write("in/0.csv", "user,page,at\nann,a,1\n")
    sessions = ("--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", 9)
    rps.ok("sample", "in", "--state", "state", *sessions)
    assert "ended every session" in rps.refused(*STREAM)
    rps.ok("sample", write("text/0.txt", "a\n"), "--state", "of-text")
    with pytest.raises(StateError, match="would count them again"):
        sample_stream(spark.readStream.text(str(tmp_path / "text")), "of-text", format="itemsets", available_now=True)


@pytest.mark.slow
def test_a_catalogs_table_of_files_is_guarded_too(rps, spark, tmp_path):
    spark.sql(f"CREATE TABLE plain (items ARRAY<INT>) USING parquet LOCATION '{tmp_path}/in'")
    try:
        spark.sql("INSERT INTO plain VALUES (array(1))")
        rps.ok("sample", "table:plain", "--state", "sampled")
        assert "would count them again" in rps.refused("stream", "table:plain", "--state", "sampled", "--available-now")
        rps.ok("stream", "table:plain", *STREAM[2:])
        spark.sql("INSERT OVERWRITE plain VALUES (array(1))")
        assert "has taken the place of" in rps.refused("stream", "table:plain", *STREAM[2:])
    finally:
        spark.sql("DROP TABLE plain")


@pytest.mark.slow
def test_databricks_markers_say_which_files_count(rps, write):
    def part(write_id):
        return write(f"in/part-00000-tid-{write_id}-abc-1-c000.txt", f"{write_id}\n").name

    write("in/_committed_2", f'{{"added": ["{part(2)}"], "removed": ["{part(1)}"]}}')
    part(3)
    started = [write(f"in/_started_{write_id}", "") for write_id in (2, 3)]
    assert [row["items"] for row in rps.ok("sample", "in").patterns] == [["2"]]
    assert "tid-3-abc-1-c000.txt is not committed yet" in rps.refused(*STREAM)
    os.utime(started[1], (0, 0))
    assert [row["items"] for row in rps.ok(*STREAM).patterns] == [["2"]]
    write("in/_committed_4", f'{{"added": ["{part(4)}"], "removed": ["part-00000-tid-2-abc-1-c000.txt"]}}')
    write("in/_SUCCESS", "")
    assert "has taken the place of" in refused_and_untouched(rps)


def test_a_transactional_hive_table_is_refused_but_one_base_is_read(rps, write):
    write("in/base_0000005/000000_0", "a\n")
    write("in/delta_0000005_0000005_0000/000000_0", "a\n")
    for command in (("sample", "in"), ("sample", "in/*/*"), STREAM):
        assert "transactional Hive table" in rps.refused(*command)
    assert rps.ok("sample", "in/base_0000005").summary["rows"] == 1


@pytest.fixture
def follow(spark, rps, tmp_path):
    """Runs a user's own frame of Parquet files, and gives the state's number of rows."""

    def run(**options):
        frame = spark.readStream.schema("items array<long>").options(**options).parquet(str(tmp_path / "in"))
        sample_stream(frame.where("true"), "state", available_now=True).awaitTermination()
        return PatternSampler.load("state").summary()["rows"]

    return run


@pytest.mark.slow
def test_a_frame_is_refused_a_file_that_spark_would_pass_over_until_its_reader_takes_it(follow, write):
    row = parquet({"items": [[1]]})
    write("in/0.parquet", row)
    assert follow() == 1
    os.utime(write("in/late.parquet", row), (10**9, 10**9))
    with pytest.raises(InputError, match=r"late\.parquet.*maxFileAge"):
        follow()
    assert follow(maxFileAge="36500d") == 2
    write("in/more/1.parquet", row)
    with pytest.raises(InputError, match=r"1\.parquet.*recursiveFileLookup"):
        follow()
    assert [follow(recursiveFileLookup=choice) for choice in ("false", "true")] == [2, 3]
    write("in/0.parquet", parquet({"items": [[1], [2]]}))
    with pytest.raises(StateError, match="after it was read"):
        follow()


@pytest.mark.slow
def test_a_frame_is_refused_a_file_that_lacks_a_column_in_use(follow, write):
    write("in/0.parquet", parquet({"items": [[1]], "note": ["a"]}))
    write("in/1.parquet", parquet({"items": [[1]]}))
    assert follow() == 2
    write("in/2.parquet", parquet({"skus": [[1]]}))
    with pytest.raises(Exception, match=r"2\.parquet has no column 'items'"):
        follow()


def test_a_frame_is_refused_files_beside_partition_folders(follow, write):
    for name in ("in/day=1/0.parquet", "in/1.parquet"):
        write(name, parquet({"items": [[1]]}))
    with pytest.raises(InputError, match="recursiveFileLookup"):
        follow()


def test_a_listing_that_fails_does_not_pass_for_no_change(rps, write, monkeypatch):
    def fail(*_):
        raise ConnectionError("the store is down")

    write("in/a.txt", "a\n")
    rps.ok(*STREAM)
    monkeypatch.setattr("rps_spark.spark.streaming.folder_listing.without_dead_files", fail)
    assert rps(*STREAM).status == 1
