"""What a stream does with the states that crashes and mistakes leave behind."""

import json
import lzma
import math
import os
import shutil
from pathlib import Path

import pytest

from rps_spark import PatternSampler, StateError
from tests.examples import contents

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1)
NEWEST = Path("state/snapshots/000000000001.rps")


def forget(log, batch):
    for name in (f"{batch}", f".{batch}.crc"):
        Path("state/checkpoint", log, name).unlink()


@pytest.fixture
def two_batches(rps, arrive):
    arrive("a b\n")
    arrive("b c d\n")
    return rps.ok(*STREAM, "-k", 100, "--damping", 0.1)


def test_a_batch_that_spark_replays_counts_once(rps, two_batches):
    for crash in (lambda: None, NEWEST.unlink, lambda: NEWEST.write_bytes(b"half")):
        forget("commits", 1)
        crash()
        again = rps.ok(*STREAM)
        assert (again.patterns, again.summary) == (two_batches.patterns, two_batches.summary)


def test_files_chosen_just_before_a_kill_count_once_and_join_the_next_time_step(rps, arrive, two_batches):
    for log in ("commits", "offsets"):
        forget(log, 1)
    NEWEST.unlink()
    arrive("e\n")
    logged = Path("state/checkpoint/sources/0/1").stat()
    summary = rps.ok(*STREAM).summary
    assert (summary["rows"], summary["log_total"]) == (3, pytest.approx(math.log(3 * math.exp(-0.1) + 7 + 1)))
    assert Path("state/checkpoint/sources/0/1").stat().st_mtime_ns == logged.st_mtime_ns


def test_a_state_that_would_count_wrongly_is_refused_and_left_as_it_was(rps, two_batches, write):
    write("elsewhere/0.txt", "a\n")
    shutil.copytree("state", "sound")
    cases = {
        "has been deleted": lambda: shutil.rmtree("state/checkpoint"),
        "belongs to another query": lambda: Path("state/checkpoint/metadata").write_text('{"id": "other"}'),
        "older than its snapshots": lambda: (forget("commits", 1), forget("offsets", 1)),
        "batch 1 is missing": NEWEST.unlink,
        "is missing from": lambda: shutil.rmtree("state/snapshots"),
        "is damaged": lambda: NEWEST.write_bytes(NEWEST.read_bytes()[:-9]),
        "newer rps_spark": lambda: NEWEST.write_bytes(NEWEST.read_bytes().replace(b'"version": 4', b'"version": 9', 1)),
    }
    for message, mistake in cases.items():
        mistake()
        before = contents("state")
        assert message in rps.refused(*STREAM)
        assert contents("state") == before
        shutil.rmtree("state")
        shutil.copytree("sound", "state")

    before = contents("state")
    for flags in ("-k 5", "--measure area", "--max-norm 2", "--half-life 3", "--format tokens", "--max-row-norm 9"):
        assert flags.split()[0] in rps.refused(*STREAM, *flags.split())
    assert "Give the same INPUT" in rps.refused("stream", "elsewhere", *STREAM[2:])
    with pytest.raises(StateError, match="belongs to a stream"):
        PatternSampler().save("state")
    assert contents("state") == before


def test_a_lost_checkpoint_is_recovered_by_saving_to_a_new_state(rps, two_batches, write):
    shutil.rmtree("state/checkpoint")
    PatternSampler.load("state").save("fresh")
    write("later/0.txt", "e\n")
    assert rps.ok("stream", "later", "--state", "fresh", "--available-now").summary["rows"] == 3


def test_a_file_with_an_old_time_is_still_read(rps, arrive, two_batches):
    os.utime(arrive("e\n"), (10**8, 10**8))
    assert rps.ok(*STREAM).summary["rows"] == 3


def test_bad_rows_stop_a_stream_by_name_and_are_kept_once_when_skipped(rps, arrive):
    arrive(b"a\ncaf\xe9\nb\n")
    error = rps.refused(*STREAM)
    assert all(part in error for part in ("000.txt, line 2", "--encoding", "--on-bad-row skip"))
    rps.ok(*STREAM, "--on-bad-row", "skip")
    forget("commits", 0)
    Path("state/snapshots/000000000000.rps").unlink()
    summary = rps.ok(*STREAM, "--on-bad-row", "skip").summary
    (kept,) = [json.loads(line) for path in Path("state/rejected").iterdir() for line in path.read_text().splitlines()]
    assert (summary["rows"], summary["bad_rows"], kept["text"], "UTF-8" in kept["reason"]) == (2, 1, "caf\\xe9", True)


def test_files_of_any_packing_may_arrive_among_plain_ones(rps, arrive):
    arrive("a\n")
    arrive(lzma.compress(b"b c\n"), ".txt.xz")
    arrive("d\n".encode("utf-16"))
    assert rps.ok(*STREAM).summary["log_total"] == pytest.approx(math.log(5))


def test_a_file_with_the_wrong_columns_cannot_stop_a_stream_for_good(rps, arrive):
    arrive("order,item\n1,a\n", ".csv")
    arrive("something,else\n1,b\n", ".csv")
    command = (*STREAM, "--group-by", "order", "--item-col", "item")
    assert all(part in rps.refused(*command) for part in ("001.csv", "--on-bad-row skip"))
    run = rps.ok(*command, "--on-bad-row", "skip")
    assert (run.summary["rows"], run.summary["bad_rows"]) == (1, 1)


def test_a_time_far_in_the_future_is_a_bad_row(rps, arrive):
    arrive('{"items": ["a"], "at": "2024-01-01T00:00:00Z"}\n{"items": ["b"], "at": "2224-01-01T00:00:00Z"}\n', ".jsonl")
    command = (*STREAM, "--time-col", "at", "--half-life", "7d")
    assert "--max-future" in rps.refused(*command)
    assert [row["items"] for row in rps.ok(*command, "--on-bad-row", "skip").patterns] == [["a"]]


def test_each_batch_logs_a_line_that_the_history_keeps(rps, arrive):
    arrive("a b\n")
    arrive("a\n")
    logged = [json.loads(line) for line in rps.ok(*STREAM, "--log-format", "json").err.splitlines()]
    history = [json.loads(line) for line in rps("show", "state", "--history", "--output", "-").out.splitlines()]
    assert [{name: line[name] for name in history[0]} for line in logged if "batch" in line] == history
    assert (history[1]["rows"], history[1]["p"], history[1]["log_total"]) == (
        1,
        pytest.approx(0.25),
        pytest.approx(math.log(4)),
    )
    assert rps("show", "state", "--history").out.split()[:6] == ["batch", "rows", "bad", "rows", "p", "n_r"]


def test_secrets_reach_neither_messages_nor_the_state(rps, arrive):
    arrive("a\n")
    secrets = ("--conf", "spark.hadoop.fs.s3a.secret.key=hunter22", "--source-option", "password=hunter22")
    assert "hunter22" not in rps.ok(*STREAM, *secrets).err
    assert not any(b"hunter22" in content for content in contents("state").values())
    failed = rps("stream", "in", "--state", "other", *secrets, "--source-option", "maxFilesPerTrigger=hunter22")
    assert (failed.status > 0, "hunter22" in failed.err, "***" in failed.err) == (True, False, True)


def test_a_table_that_cannot_be_replaced_atomically_is_refused(rps, arrive):
    arrive("a\n")
    assert "Delta or Iceberg" in rps.refused(*STREAM, "--output", "table:patterns")


def test_a_damaged_archive_cannot_stop_a_stream_for_good(rps, arrive):
    arrive("a\n")
    arrive(lzma.compress(b"b c\n" * 99)[:-9], ".txt.xz")
    assert "damaged or incomplete xz" in rps.refused(*STREAM)
    summary = rps.ok(*STREAM, "--on-bad-row", "skip").summary
    assert (summary["rows"], summary["bad_rows"]) == (1, 1)
