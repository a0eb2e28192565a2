import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pyspark import TaskContext
from pyspark.sql import functions as F

from rps_spark import sample_dataframe
from tests import histories, oracle
from tests.cluster.processes import RPS, run, running
from tests.examples import SEPSIS, as_text, random_batches, random_row, sepsis_in_time_order
from tests.histories import FolderLake
from tests.keys import stores

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("spark")]

RANDOM_KILLS = int(os.environ.get("RPS_RANDOM_KILLS", "3"))
DYING = [sys.executable, Path(__file__).with_name("dying.py")]


def stream(state, *more):
    options = "--format itemsets -k 50000 --seed 1 --damping 0.05 --max-files-per-trigger 1 --on-bad-row skip"
    return ["stream", "in", "--state", state, *options.split(), *more]


def test_kills_at_every_point_leave_the_reservoir_of_an_uninterrupted_run(rps, arrive, tmp_path):
    batches = random_batches("itemsets", 6)
    for batch in batches:
        arrive(as_text(batch).encode() + b"\xff\n")
    command = stream("state", "--available-now", "--master", "local[2]")
    for number, point in enumerate(("before", "during", "after")):
        with running([*DYING, point, number, *command], tmp_path / "log") as job:
            assert job.status() == -signal.SIGKILL, job.output
    assert Path("state/snapshots/000000000002.rps").exists()
    assert not Path("state/checkpoint/commits/2").exists()

    survivor, uninterrupted = rps.ok(*command), rps.ok(*stream("other", "--available-now"))
    assert (survivor.summary["rows"], survivor.summary["bad_rows"]) == (3 * len(batches), len(batches))
    assert survivor.summary["log_total"] == pytest.approx(oracle.log_total(batches, damping=0.05), abs=1e-12)
    assert (survivor.summary, survivor.patterns) == (uninterrupted.summary, uninterrupted.patterns)
    kept = [json.loads(line) for path in Path("state/rejected").glob("*.jsonl") for line in path.open()]
    assert len(kept) == len({row["source"] for row in kept}) == len(batches)
    assert len(os.listdir("state/snapshots")) == 3


def test_a_stream_with_keys_that_is_killed_ends_as_an_uninterrupted_one(rps, arrive, tmp_path):
    batches = [[{**row, "at": at} for row in stores.records(4, seed=at)] for at in range(3)]
    for batch in batches:
        arrive(stores.as_jsonl(batch), ".jsonl")
    options = ("--by", "store", "-k", 20_000, "--seed", 1, "--damping", 0.2, "--max-files-per-trigger", 1)
    command = ("stream", "in", "--available-now", *options, "--state")
    # Its keys are stored by then, and the snapshot that names them is not.
    with running([*DYING, "during", 1, *command, "state", "--master", "local[2]"], tmp_path / "log") as job:
        assert job.status() == -signal.SIGKILL, job.output
    survivor, uninterrupted = (rps.ok(*command, state) for state in ("state", "other"))
    assert (survivor.summary, survivor.patterns) == (uninterrupted.summary, uninterrupted.patterns)
    stores.assert_each_store_follows_its_law(survivor.patterns, [row for some in batches for row in some], damping=0.2)


def test_random_kills_keep_the_rows_and_the_total_of_a_stream_with_times(rps, arrive, tmp_path):
    """With times of their own, since a kill while Spark chooses files may make one time step of two."""
    rng, steps, files = random.Random(1), [[] for _ in range(50)], 0
    command = ["stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1, "--seed", 1]
    command += ["-k", 50_000, "--time-col", "at", "--damping", 0.05, "--on-bad-row", "skip"]
    command += ["--where", "file >= 0", "--keep-columns", "file"]
    for _ in range(RANDOM_KILLS):
        # More than a run can take before it is killed.
        while files < 8 + (rps.ok("show", "state").summary["bad_rows"] if Path("state").exists() else 0):
            rows = [{"items": random_row("itemsets", rng), "at": at} for at in (49, *rng.sample(range(49), 2))]
            for row in rows:
                steps[row["at"]].append(row["items"])
            lines = [{**row, "file": files} for row in rows] + [{**rows[0], "file": -1}]
            arrive("".join(json.dumps(line) + "\n" for line in lines) + "bad\n", ".jsonl")
            files += 1
        with running([*RPS, *command], tmp_path / "log") as job:
            job.wait_for_text(" rows, ")
            time.sleep(rng.uniform(0, 1.5))
            # Only the driver's Python in half of the kills, and its JVM with it in the others.
            job.popen.kill() if rng.random() < 0.5 else job.kill()
            assert job.status() == -signal.SIGKILL, job.output

    survivor = rps.ok(*command)
    assert (survivor.summary["rows"], survivor.summary["bad_rows"]) == (3 * files, files)
    assert survivor.summary["log_total"] == pytest.approx(oracle.log_total(steps, damping=0.05), abs=1e-12)
    assert (survivor.summary["kept_rows"], survivor.summary["filtered_rows"]) == (3 * files, files)
    for file in range(files):
        assert rps.ok("top", "state", "--where", f"file = {file}").summary["rows"] == 3
    best = max(oracle.weights(steps, damping=0.05).values())
    assert rps.ok("top", "state").patterns[0]["estimate"] == pytest.approx(best)
    assert oracle.follows(oracle.counts_of(survivor.patterns), oracle.weights(steps, damping=0.05))
    kept = [json.loads(line) for path in Path("state/rejected").glob("*.jsonl") for line in path.open()]
    assert len(kept) == len({row["source"] for row in kept}) == files


def test_random_kills_among_rebuilds_leave_the_law_of_a_fresh_run(rps, tmp_path):
    law = histories.LAWS["damped"]
    history = histories.History(FolderLake(), seed=1)
    command = ["stream", "in", "--state", "state", "-k", 4000, "--seed", 1, *histories.SHAPE, *law]
    rps.ok(*command, "--available-now")
    for kill in range(RANDOM_KILLS):
        while history.step() not in FolderLake.kinds:
            pass
        more = ["--rebuild"] if kill % 5 == 2 else []
        with running([*RPS, *command, *more, "--master", "local[2]"], tmp_path / "log") as job:
            job.wait_for_text(" again")
            snapshots = set(os.listdir("state/snapshots"))
            # Half are killed while they read, and half while they save and delete.
            if history.rng.random() < 0.5:
                time.sleep(history.rng.uniform(0, 4))
            else:
                job.wait_until(lambda before=snapshots: set(os.listdir("state/snapshots")) != before)
                time.sleep(history.rng.choice([0, 0.01, 0.5]))
            job.kill()
        assert rps("show", "state").status == 0
        if kill % 3 == 2 or kill == RANDOM_KILLS - 1:
            histories.assert_is_fresh(rps, history, law, rps.ok(*command, "--available-now"))


def test_a_replay_on_another_core_count_keeps_the_totals_and_the_law(rps, arrive, tmp_path):
    batches = random_batches("sequences", 8)
    for batch in batches:
        arrive(as_text(batch))
    command = [
        "stream",
        "in",
        "--state",
        "state",
        "-k",
        200_000,
        "--seed",
        1,
        "--available-now",
        "--max-files-per-trigger",
        4,
    ]
    with running([*DYING, "before", 1, *command, "--master", "local[1]"], tmp_path / "log") as job:
        assert job.status() == -signal.SIGKILL, job.output
    result = rps.ok(*command)
    assert result.summary["log_total"] == pytest.approx(oracle.log_total(batches), abs=1e-12)
    assert oracle.follows(oracle.counts_of(result.patterns), oracle.weights(batches))


def test_a_running_job_shuts_out_a_second_writer_can_be_read_and_stops_on_sigterm(rps, arrive, tmp_path):
    arrive("a b\n")
    with running([*RPS, *stream("state", "--trigger", "1 second")], tmp_path / "log") as job:
        job.wait_for_text("batch 0:")
        assert "in use by another writer" in rps.refused(*stream("state", "--available-now"))
        for _ in range(8):
            arrive("a b\n")
        job.wait_until(lambda: rps.ok("show", "state").summary["rows"] >= 4)
        job.popen.terminate()
        assert job.status() == 0, job.output
        assert not any(word in job.output for word in ("Traceback", "error", "Exception"))
    assert rps.ok(*stream("state", "--available-now")).summary["rows"] == 9


def test_a_retried_task_changes_nothing(spark):
    def fail_midway_at_first(batches):
        for batch in batches:
            yield batch
            if TaskContext.get().attemptNumber() == 0:
                raise RuntimeError("the first attempt fails")

    frame = spark.range(50_000, numPartitions=3).select(F.array(F.col("id") % 7, F.col("id") % 11).alias("items"))
    retried, plain = (
        sample_dataframe(df, seed=1) for df in (frame.mapInArrow(fail_midway_at_first, frame.schema), frame)
    )
    assert retried.summary() == plain.summary()
    assert retried.patterns().equals(plain.patterns())


def test_a_disk_that_really_fills_up_loses_nothing(rps, arrive, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        arrive("a b c d e f\n")
        command = stream("disk/state", "--available-now")
        before = rps.ok(*command)
        arrive("g h\n")
        for spare in (0, 40_000):
            (disk / "filler").unlink(missing_ok=True)
            usage = os.statvfs(disk)
            (disk / "filler").write_bytes(bytes(usage.f_bavail * usage.f_frsize - spare))
            failed = rps(*command)
            assert (failed.status, "No space left on device" in failed.err, "Traceback" in failed.err) == (
                1,
                True,
                False,
            )
            assert rps.ok("show", "disk/state").patterns == before.patterns
        (disk / "filler").unlink()
        assert rps.ok(*command).summary["rows"] == 2
    finally:
        run(["umount", "--lazy", disk], tmp_path / "log")


def test_the_sessions_of_the_sepsis_log_and_their_window_survive_kills(rps, data, arrive, tmp_path):
    lines, totals = sepsis_in_time_order(data)
    for part in range(20):
        arrive(lines[part * len(lines) // 20 : (part + 1) * len(lines) // 20].to_csv(index=False), ".csv")
    command = ["stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1, *SEPSIS]
    command += ["--window", "1000d", "--time-unit", "1d", "--master", "local[2]"]
    for point, number in (("before", 2), ("after", 4), ("during", 7)):
        with running([*DYING, point, number, *command], tmp_path / "log") as job:
            assert job.status() == -signal.SIGKILL, job.output
    summary = rps.ok(*command).summary
    assert (summary["rows"], summary["late_rows"], summary["log_total"]) == totals
    assert summary["kept_rows"] == summary["rows"]
