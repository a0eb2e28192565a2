"""A run destroys nothing but its own earlier results."""

from pathlib import Path

import pandas as pd
import pytest

from tests.examples import contents

SALES = "store,items\nA,tea|milk\nB,beer\n"


@pytest.mark.parametrize("flag", ["--summary", "--rejected"])
def test_the_job_file_is_not_replaced(rps, write, flag):
    write("in.txt", "a\n")
    job = write("job.toml", "max-norm = 2\n")
    assert "is also an input" in rps.refused("sample", "in.txt", "--config", "job.toml", flag, "./job.toml")
    assert job.read_text() == "max-norm = 2\n"


def test_no_file_that_a_command_reads_is_replaced(rps, write):
    write("in.txt", "a\n")
    write("other.jsonl", '{"items": ["a"]}\n')
    for command in ("support other.jsonl in.txt --summary", "compare in.txt --against other.jsonl --output"):
        assert "is also an input" in rps.refused(*command.split(), "other.jsonl")
    # This keeps all that the file held.
    assert rps("support", "other.jsonl", "in.txt", "--output", "other.jsonl").status == 0


@pytest.mark.parametrize(
    "command",
    [
        "sample in --output in/out.jsonl",
        "top in --summary in/deep/out.json",
        "rules link --output in/out.csv",
        "sample in/*.txt --output in/out.txt",
        "compare other.txt --against in --output in/out.csv",
        "sample . --on-bad-row skip",
    ],
)
def test_a_result_does_not_land_where_the_next_run_would_read_it(rps, write, command):
    write("in/0.txt", "a b\n")
    write("other.txt", "a\n")
    Path("link").symlink_to("in")
    before = contents(".")
    assert "would be read as data" in rps.refused(*command.split())
    assert contents(".") == before


def test_a_result_may_lie_beside_the_input_under_a_name_that_is_not_read_or_in_a_state(rps, write):
    write("in/0.txt", "a b\n")
    for command in ("sample in -o in/_out.csv --state state", "top in/*.txt -o in/out.csv", "top state -o state/a.csv"):
        assert rps(*command.split()).status == 0


@pytest.mark.parametrize("options", [(), ("--on-bad-row", "skip")])
def test_a_clean_run_takes_the_last_runs_rejected_rows_away_and_no_other_file(rps, write, options):
    rps.ok("sample", write("in.txt", b"a\n\xff\n"), "--on-bad-row", "skip")
    assert Path("out.rejected.jsonl").exists()
    rps.ok("sample", write("in.txt", "a\n"), *options)
    assert not Path("out.rejected.jsonl").exists()
    own = write("out.rejected.jsonl", "my notes\n")
    rps.ok("sample", "in.txt", *options)
    assert own.exists()


def test_sketches_replace_only_sketches(rps, spark, write):
    others = [write(name, "mine") for name in ("out/.env", "out/.git/HEAD", "out/_notes/a.txt")]
    for stores in (SALES + "C,nuts\n", SALES):
        outcome = rps("sample", write("in.csv", stores), "--by", "store", "--sketches", "out", "--engine", "spark")
        assert outcome.status == 0, outcome.err
    assert sorted(pd.read_parquet("out")["store"]) == ["A", "B", "C"]
    assert [path.read_text() for path in others] == ["mine"] * 3


def test_a_state_in_a_folder_of_the_users_deletes_none_of_their_files(rps, write):
    own = write("work/keys/id_rsa", "mine")
    rps.ok("sample", write("in.csv", SALES), "--by", "store", "--state", "work")
    assert own.exists()


@pytest.mark.slow
def test_predictions_do_not_replace_those_of_another_state(rps, spark, write):
    write("in/0.txt", "yes a\nno b\n")
    command = ("classify", "in", "--available-now", "--format", "itemsets", "--predictions", "predicted", "--state")
    rps.ok(*command, "one")
    before = contents("predicted")
    assert "batches of another state" in rps.refused(*command, "two")
    Path("one").rename("moved")
    for state in ("one", "moved"):
        assert "batches of another state" in rps.refused(*command, state)
    assert contents("predicted") == before
    Path("predicted/_state").unlink()
    assert rps.ok(*command, "moved").summary["rows"] == 2
