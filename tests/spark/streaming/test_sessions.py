"""Sessions: cut at pauses in bounded input, and joined across the micro-batches of a stream."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pyspark.sql import DataFrameWriter

from rps_spark import PatternSampler, group_rows, sample_stream

SHAPE = ("--group-by", "user", "--item-col", "page", "--order-col", "at", "--time-col", "at", "--session-gap", "30m")
STREAM = ("stream", "in", "--state", "state", "--available-now", "--max-norm", 9)


def lines(*clicks):
    return "user,page,at\n" + "".join(f"{user},{page},25/03/2024 {at}\n" for user, page, at in clicks)


def kept(state="state"):
    return sorted(
        "".join(step[0] for step in row)
        for row in PatternSampler.load(state)._sample.kept.rows().to_arrow().to_pylist()
    )


def rejected_records():
    """The user, page and time of each rejected line, by batch. Of a bad one, its text."""
    found = []
    for path in sorted(Path("state/rejected").iterdir()):
        texts = sorted(json.loads(line)["text"] for line in path.read_text().splitlines())
        found += [tuple(json.loads(text).values()) if text.startswith("{") else text for text in texts]
    return found


def forget_last_commit(state):
    """Have Spark run its last batch again."""
    commits = Path(state, "checkpoint/commits")
    last = max(int(path.name) for path in commits.glob("[0-9]*"))
    for name in (f"{last}", f".{last}.crc"):
        (commits / name).unlink()


def test_only_a_pause_longer_than_the_gap_starts_a_new_row():
    table = pd.DataFrame({"user": list("uuuuv"), "page": list("cabde"), "at": [0.7, 0.1, 0.4, 1.01, 0.2]})
    grouped = group_rows(table, group_by="user", item_col="page", time_col="at", session_gap=0.3)
    assert [(row.user, sorted(row.items)) for row in grouped.itertuples()] == [
        ("u", list("abc")),
        ("u", ["d"]),
        ("v", ["e"]),
    ]


@pytest.mark.slow
def test_a_session_spans_batches_and_restarts_counts_once_and_late_lines_are_counted(rps, spark, arrive):
    arrive(lines(("ann", "a", "10:00"), ("bob", "x", "10:05")), ".csv")
    arrive(lines(("ann", "c", "10:40"), ("ann", "b", "10:10")), ".csv")
    first = rps.ok(*STREAM, *SHAPE, "--max-delay", "10m", "--max-files-per-trigger", 1).summary
    assert (first["rows"], first["late_rows"]) == (0, 0)

    # Two lines lie before the watermark, and touch no session that has closed.
    arrive(
        lines(
            ("ann", "l", "10:29"),
            ("bob", "y", "10:30"),
            ("old", "l", "01:00"),
            ("ann", "d", "11:10"),
            ("cat", "z", "11:15"),
        ),
        ".csv",
    )
    outcome = rps.ok(*STREAM)
    assert (outcome.summary["late_rows"], kept()) == (0, ["l", "xy"])

    forget_last_commit("state")
    wild = arrive("user,page,at\ncat,w,25/03/2099 10:00\n", ".csv")
    assert f"{wild.name}, line 2" in (message := rps.refused(*STREAM)) and "close every session" in message
    assert (rps.ok(*STREAM, "--on-bad-row", "skip").summary["bad_rows"], kept()) == (1, ["l", "xy"])
    (rejected,) = Path("state/rejected").glob("*.jsonl")
    assert json.loads(rejected.read_text())["text"].startswith("cat,w")

    arrive(lines(("end", "e", "23:00"), ("bob", "m", "09:50"), ("old", "n", "01:30")), ".csv")
    outcome = rps.ok(*STREAM)
    summary = outcome.summary
    assert (summary["rows"], summary["late_rows"], kept()) == (4, 2, ["ablcd", "l", "xy", "z"])
    assert "2 rows came after" in outcome.err
    assert rejected_records()[1:] == [
        ("bob", "m", "2024-03-25T09:50:00+00:00"),
        ("old", "n", "2024-03-25T01:30:00+00:00"),
    ]
    assert summary["log_total"] == pytest.approx(math.log(31 + 1 + 3 + 1))
    assert "--session-gap was 1800s" in rps.refused(*STREAM, "--session-gap", "1h")


def test_a_frames_baskets_keep_their_numbers_and_utilities_even_before_1970(spark, tmp_path):
    schema, folder = "basket string, item int, price double, at double", str(tmp_path / "in")
    for rows in ([("a", 1, 2.0, -100.0)], [("a", 2, 3.0, -95.0), ("end", 3, 1.0, 0.0)]):
        spark.createDataFrame(rows, schema).coalesce(1).write.mode("append").parquet(folder)
    frame = spark.readStream.schema(schema).option("maxFilesPerTrigger", 1).parquet(folder)
    shape = {"group_by": "basket", "item_col": "item", "utility_col": "price", "time_col": "at", "session_gap": 10}
    sample_stream(frame, tmp_path / "state", available_now=True, min_norm=2, **shape).awaitTermination()
    patterns = PatternSampler.load(tmp_path / "state").patterns()
    assert (patterns["items"].tolist(), patterns["estimate"].tolist()) == ([[1, 2]], [5])


def test_sessions_need_a_long_table_with_times(rps, write):
    path = write("in.csv", lines(("ann", "a", "10:00")))
    assert "Add --group-by" in rps.refused("sample", path, "--session-gap", "30m")
    assert "Add --session-gap" in rps.refused("sample", path, *SHAPE[:-2], "--max-delay", "1m")


def test_a_batch_that_is_run_again_needs_its_files_only_until_its_snapshot_is_saved(rps, spark, write):
    """Also with names that Hadoop trips over."""
    command = ("stream", "in", "--state", "job [1]: {a}", "--available-now", *SHAPE)
    content = lines(("ann", "a", "10:00"), ("ann", "b", "10:10"))
    path = write("in/at 10:30.csv", content)
    rps.ok(*command)
    state = Path("job [1]: {a}")
    forget_last_commit(state)
    (state / "snapshots/000000000000.rps").unlink()
    path.unlink()
    write("in/other.csv", lines(("bob", "x", "10:00")))
    assert "10:30.csv is gone" in rps.refused(*command)
    path.write_text(content)
    rps.ok(*command)
    forget_last_commit(state)
    Path("in/other.csv").unlink()
    write("in/end.csv", lines(("end", "e", "23:00")))
    rps.ok(*command)
    assert kept(state) == ["ab", "x"]
    assert len(list(state.glob("sessions/*/lines"))) == 2


def test_open_sessions_that_are_lost_are_missed(rps, spark, arrive):
    arrive(lines(("ann", "a", "10:00")), ".csv")
    rps.ok(*STREAM, *SHAPE)
    arrive(lines(("end", "e", "23:00")), ".csv")
    for part in Path("state").glob("sessions/*/lines/part-*"):
        part.unlink()
    assert "some are missing" in rps.refused(*STREAM)
    shutil.rmtree("state/sessions")
    assert "some are missing" in rps.refused(*STREAM)


def test_a_session_that_passes_the_bound_is_reported_once_and_left_out_to_its_end(rps, spark, arrive):
    arrive(lines(("ann", "a", "10:00"), *[("bot", "x", "10:01")] * 500), ".csv")
    outcome = rps.ok(*STREAM, *SHAPE, "--max-session-lines", 3)
    assert (outcome.summary["long_rows"], "such as of 'bot'" in outcome.err) == (1, True)
    assert len(pd.read_parquet(next(Path("state").glob("sessions/*/lines"))).query("status != 'dropped'")) < 10
    arrive(lines(("bot", "y", "10:30"), ("bot", "z", "12:00"), ("end", "e", "23:00")), ".csv")
    assert (rps.ok(*STREAM).summary["long_rows"], kept()) == (1, ["a", "z"])
    assert [page for _, page, _ in rejected_records()] == ["x"] * 500 + ["y"]


def test_few_lines_take_few_tasks_unless_the_user_chooses(rps, spark, arrive):
    def tasks_of_a_batch(*options):
        tracker = spark.sparkContext.statusTracker()
        arrive(lines(("ann", "a", "10:00")), ".csv")
        first_stage = spark.sparkContext._jsc.sc().dagScheduler().nextStageId()
        rps.ok(*STREAM, *options)
        stages = range(first_stage, spark.sparkContext._jsc.sc().dagScheduler().nextStageId())
        return max(stage.numTasks for number in stages if (stage := tracker.getStageInfo(number)))

    chosen = spark.conf.get("spark.sql.shuffle.partitions")
    spark.conf.unset("spark.sql.shuffle.partitions")
    try:
        assert max(tasks_of_a_batch(*SHAPE), tasks_of_a_batch()) <= 2
        assert tasks_of_a_batch("--conf", "spark.sql.shuffle.partitions=4") == 4
        shutil.rmtree("state")
        assert max(tasks_of_a_batch(*SHAPE[:4]), tasks_of_a_batch()) <= 2
    finally:
        spark.conf.set("spark.sql.shuffle.partitions", chosen)


def test_times_in_microseconds_are_named_as_such_or_taken_as_numbers(rps, spark, arrive):
    arrive("user,page,at\nann,a,1700000000000000\nend,e,1700000009000000\n", ".csv")
    assert "--time-format microseconds" in rps.refused(*STREAM, *SHAPE)
    assert rps.ok(*STREAM, *SHAPE[:-1], 1000, "--max-future", "1e16").summary["rows"] == 1


def test_large_files_make_sessions_too(rps, spark, arrive, split_every_file):
    split_every_file()
    arrive(lines(("ann", "a", "10:00")), ".csv")
    arrive(lines(("ann", "b", "10:10"), ("end", "e", "23:00")).encode("utf-16"), ".csv")
    rps.ok(*STREAM, *SHAPE)
    assert kept() == ["ab"]


def test_a_later_file_shows_how_the_first_ones_dates_are_meant(rps, spark, arrive):
    arrive("user,page,at\nann,a,01/03/2024 10:00\n", ".csv")
    arrive(lines(("end", "e", "10:00")), ".csv")
    assert rps.ok(*STREAM, *SHAPE, "--max-files-per-trigger", 1).summary["rows"] == 1


@pytest.mark.slow
def test_a_file_that_comes_a_run_late_keeps_its_sessions_and_old_ones_are_forgotten(rps, spark, arrive):
    def night(*clicks):
        arrive("user,page,at\n" + "".join(f"{user},{page},2024-03-{at}\n" for user, page, at in clicks), ".csv")
        return rps.ok(*STREAM, *SHAPE).summary["late_rows"]

    night(("ann", "a", "01 10:00"), ("ann", "b", "01 23:00"))
    night(("ann", "c", "12 23:00"))
    # The other server's lines of the run before, of which one belongs to a session that has been counted.
    assert (
        night(("bob", "x", "02 09:00"), ("bob", "y", "02 09:10"), ("ann", "l", "01 23:10"), ("ann", "d", "25 10:00"))
        == 1
    )
    assert kept() == ["a", "b", "c", "xy"]
    assert night(("cat", "l", "03 10:00"), ("ann", "e", "26 10:00")) == 2
    night(("ann", "f", "27 10:00"))
    remembered = pd.concat(map(pd.read_parquet, Path("state").glob("sessions/*-past")))
    assert remembered["time"].min() > pd.Timestamp("2024-03-01 22:00").timestamp()


def test_a_line_that_is_hours_ahead_closes_no_session(rps, spark, arrive):
    now = pd.Timestamp.now("UTC")
    arrive(f"user,page,at\nann,a,{now}\nbob,x,{now + pd.Timedelta(hours=9)}\n", ".csv")
    summary = rps.ok(*STREAM, *SHAPE, "--on-bad-row", "skip").summary
    assert (summary["rows"], summary["bad_rows"]) == (0, 1)


@pytest.mark.parametrize("lost", ["new", "lines"])
@pytest.mark.slow
def test_lines_that_executors_write_to_a_disk_of_their_own_are_missed(rps, spark, arrive, monkeypatch, lost):
    write = DataFrameWriter.parquet

    def write_elsewhere(writer, path):
        write(writer, path)
        for part in Path(path.removeprefix("file://")).glob("part-*") if path.endswith(lost) else ():
            part.unlink()

    arrive(lines(("ann", "a", "10:00"), ("end", "e", "23:00")), ".csv")
    with monkeypatch.context() as patch:
        patch.setattr(DataFrameWriter, "parquet", write_elsewhere)
        assert "do not share that disk" in rps.refused(*STREAM, *SHAPE)
    assert rps.ok(*STREAM, *SHAPE).summary["rows"] == 1
