"""Files that are damaged, corrected or moved, and paths with odd characters: nothing is lost in silence."""

import gzip
import json
import math
import os
import random
from pathlib import Path

import pytest

from rps_spark import PatternSampler, sample_stream
from tests.examples import parquet

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now")


def cut_gz(lines):
    rng = random.Random(1)
    data = gzip.compress("".join(f"{rng.random()}\n" for _ in range(lines)).encode())
    return data[: len(data) * 3 // 4]


def test_a_bad_file_that_is_moved_away_is_waited_for(rps, arrive):
    arrive("a\n")
    bad = arrive(b"\xff\n")
    rps.refused(*STREAM)
    bad.rename("elsewhere")
    for options in ((), ("--on-bad-row", "skip")):
        assert "001.txt is gone" in rps.refused(*STREAM, *options)
    bad.write_text("b c\n")
    assert rps.ok(*STREAM).summary["log_total"] == pytest.approx(math.log(4))


def test_a_file_that_is_moved_away_from_a_users_own_stream_is_waited_for(spark, rps, arrive, tmp_path):
    def run():
        frame = spark.readStream.text(str(tmp_path / "in"))
        sample_stream(frame, "state", format="utilities", available_now=True).awaitTermination()

    bad = arrive("a:-1\n")
    with pytest.raises(Exception, match="negative"):
        run()
    bad.unlink()
    with pytest.raises(Exception, match=r"000\.txt is gone"):
        run()
    bad.write_text("a:1\n")
    run()
    assert PatternSampler.load("state").summary()["rows"] == 1


def test_an_empty_file_is_a_time_step_and_a_file_that_is_no_input_is_none(rps, arrive, write):
    arrive("a\n")
    arrive("")
    write("in/README.md", "not to be read\n")
    command = ("stream", "in/**/*.txt", *STREAM[2:], "--max-files-per-trigger", 1, "--damping", 1)
    summary = rps.ok(*command).summary
    assert (summary["batches"], summary["log_total"]) == (2, pytest.approx(-1))


def test_the_names_in_a_compacted_log_are_each_read_once(rps, arrive):
    for _ in range(12):
        arrive("a\n")
    assert rps.ok(*STREAM, "--max-files-per-trigger", 1).summary["rows"] == 12
    assert Path("state/checkpoint/sources/0/9.compact").exists()


def test_a_file_corrected_beside_its_checksum_is_read(spark, rps, tmp_path, split_every_file):
    spark.createDataFrame([("a",)], "value string").coalesce(1).write.text(str(tmp_path / "in"))
    (path,) = Path("in").glob("part-*")
    path.write_text("b c\n")
    assert Path(f"in/.{path.name}.crc").exists()
    assert rps.ok(*STREAM).summary["log_total"] == pytest.approx(math.log(3))
    split_every_file()
    assert rps.ok("sample", "in", "--engine", "spark").summary["log_total"] == pytest.approx(math.log(3))


def test_a_damaged_file_is_refused_with_its_cause_and_no_advice_that_drops_others(rps, write, split_every_file):
    write("in/a.txt", "a\n")
    write("in/b c.txt.gz", cut_gz(100_000))
    for change in (lambda: None, split_every_file):
        change()
        error = rps.refused("sample", "in", "--engine", "spark")
        assert ("b c.txt.gz is" in error, "damaged or incomplete" in error, "ignoreCorrupt" in error) == (
            True,
            True,
            False,
        )


def test_a_damaged_file_that_is_set_aside_says_from_which_line(rps, write):
    # So long that the cut lies beyond the first chunk.
    write("in/a.txt.gz", cut_gz(400_000))
    run = rps.ok("sample", "in", "--source-option", "ignoreCorruptFiles=true")
    (kept,) = map(json.loads, Path("out.rejected.jsonl").read_text().splitlines())
    assert (run.summary["bad_rows"], kept["place"]) == (1, f"from line {run.summary['rows'] + 1} on")
    assert run.summary["rows"] > 0
    assert "with ignoreCorruptFiles=true" in run.err


def test_a_state_is_the_folder_of_that_name_whatever_its_characters(rps, arrive):
    arrive("a\n")
    rps.ok("sample", "in", "--state", "job")
    before = {path: path.read_bytes() for path in Path("job").rglob("*.rps")}
    arrive("b\n")
    names = ["job#2", "job?x=1", "jo%62", "job [1]: {a}"]
    for name in names:
        run = rps("stream", "in", "--state", name, "--available-now", "--output", f"{name}.jsonl")
        assert (run.status, PatternSampler.load(name).summary()["rows"]) == (0, 2), run.err
    assert rps.ok("show", f"file://{os.getcwd()}/job#2").summary["rows"] == 2
    assert {path: path.read_bytes() for path in Path("job").rglob("*.rps")} == before
    assert set(os.listdir()) == {"in", "job", "out.json", "out.jsonl", *names, *(f"{name}.jsonl" for name in names)}


@pytest.mark.parametrize("log", ["commits", "offsets"])
def test_a_log_entry_emptied_by_a_power_loss_is_named_with_its_cure(rps, arrive, log):
    arrive("a\n")
    rps.ok(*STREAM)
    arrive("b\n")
    emptied = Path("state/checkpoint", log, "0" if log == "commits" else "1")
    emptied.write_bytes(b"")
    assert f"{log}/{emptied.name} is empty" in rps.refused(*STREAM)
    emptied.unlink()
    emptied.with_name(f".{emptied.name}.crc").unlink(missing_ok=True)
    assert rps.ok(*STREAM).summary["rows"] == 2


def test_an_output_is_no_input_under_any_of_its_names(rps, write, tmp_path):
    path = write("in/out.rejected.jsonl", '{"items": ["a"]}\n')
    Path("link.jsonl").symlink_to(path)
    for options in (
        ("--output", path.as_uri()),
        ("--summary", "link.jsonl"),
        ("-o", "in/out.csv", "--on-bad-row", "skip"),
    ):
        assert "also an input" in rps.refused("sample", "in", *options)
    assert "read as data" in rps.refused("stream", "in/*.jsonl", *STREAM[2:], "--output", "in/new.jsonl")
    assert "where Spark looks" in rps.refused("stream", "**/*.rejected.jsonl", *STREAM[2:])
    assert path.read_text() == '{"items": ["a"]}\n'


def test_a_damaged_file_of_a_long_table_is_set_aside_only_on_request(rps, write):
    write("in/a.csv", "o,i\n1,a\n")
    write("in/b.csv.gz", gzip.compress(b"o,i\n2,b\n")[:-9])
    command = ("sample", "in", "--group-by", "o", "--item-col", "i", "--engine", "spark")
    assert "b.csv.gz is a damaged" in rps.refused(*command, "--on-bad-row", "skip")
    summary = rps.ok(*command, "--source-option", "ignoreCorruptFiles=true").summary
    assert (summary["rows"], summary["bad_rows"]) == (1, 1)


def test_a_clusters_setting_does_not_have_a_damaged_file_passed_over(rps, write, split_every_file):
    whole = parquet({"items": [[row] for row in range(1000)]})
    write("in/a.parquet", whole[:10] + bytes(200) + whole[210:])
    split_every_file()
    assert rps("sample", "in", "--conf", "spark.sql.files.ignoreCorruptFiles=true").status > 0
