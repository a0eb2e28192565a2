import json
import math
from pathlib import Path

import pytest

from rps_spark import InputError, PatternSampler, sample_stream
from tests import oracle
from tests.examples import as_flags, as_text, random_batches

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now")


@pytest.mark.parametrize(
    ("language", "law"),
    [
        ("itemsets", {"measure": "area", "damping": 0}),
        ("utilities", {"measure": "haui", "damping": 0.3}),
        ("sequences", {"measure": "decay", "alpha": 0.5, "max_norm": 5, "damping": 0.3}),
    ],
)
def test_micro_batches_across_a_restart_follow_the_law(rps, arrive, language, law):
    batches = random_batches(language, 6)
    for batch in batches[:3]:
        arrive(as_text(batch))
    rps.ok(
        *STREAM,
        "--format",
        language,
        "-k",
        200_000,
        "--seed",
        1,
        "--max-files-per-trigger",
        1,
        *as_flags(law),
    )
    for batch in batches[3:]:
        arrive(as_text(batch))
    run = rps.ok(*STREAM, "--max-files-per-trigger", 1)
    assert oracle.follows(oracle.counts_of(run.patterns), oracle.weights(batches, **law))
    assert run.summary["log_total"] == pytest.approx(oracle.log_total(batches, **law), abs=1e-12)
    assert (run.summary["rows"], run.summary["batches"], run.summary["seed"]) == (18, 6, 1)
    shown = rps.ok("show", "state")
    assert (shown.patterns, shown.summary) == (run.patterns, run.summary)


def test_a_run_with_nothing_new_changes_nothing(rps, arrive):
    arrive("a b\n")
    first, again = rps.ok(*STREAM, "--damping", 1), rps.ok(*STREAM, "--damping", 1)
    assert (first.patterns, first.summary) == (again.patterns, again.summary)


def test_batch_size_counts_rows_across_micro_batches(rps, arrive):
    arrive("a\nb\nc\n")
    arrive("d\ne\n")
    summary = rps.ok(*STREAM, "--batch-size", 2, "--damping", 1, "--max-files-per-trigger", 1).summary
    assert (summary["batches"], summary["log_total"]) == (
        3,
        pytest.approx(math.log(2 * math.exp(-2) + 2 / math.e + 1)),
    )


def test_one_file_may_be_the_input_whatever_its_name(rps, write):
    write("in/a [1], {b}.txt", "a b\n")
    write("in/other.txt", "c\n")
    assert rps.ok("stream", "in/a [1], {b}.txt", "--state", "state", "--available-now").summary["rows"] == 1


def test_an_empty_folder_gives_an_empty_result_that_says_so(rps):
    Path("in").mkdir()
    assert "the sample is empty" in rps.ok(*STREAM).err


@pytest.mark.parametrize("format", ["parquet", "jsonl", "baskets"])
def test_other_formats_stream_to_the_totals_of_the_local_engine(rps, format):
    rps("generate", "--format", format, "--rows", 500, "--files", 2, "--seed", 1, "--output", "in")
    assert rps.ok(*STREAM).summary["log_total"] == pytest.approx(rps.ok("sample", "in").summary["log_total"], abs=1e-12)


def test_a_stream_goes_on_from_a_sample_of_older_data(rps, arrive, write):
    rps.ok("sample", write("old.csv", "a,b\nc\n"), "--state", "state", "-k", 50)
    arrive("a\n")
    summary = rps.ok(*STREAM).summary
    assert (summary["rows"], summary["k"], summary["log_total"]) == (3, 50, pytest.approx(math.log(5)))


def test_sample_stream_runs_again_and_again_in_one_process(spark, arrive, tmp_path):
    for rows in (1, 2):
        arrive('{"items": [1, 2]}\n', ".json")
        frame = spark.readStream.schema("items array<long>").json(str(tmp_path / "in"))
        sample_stream(
            frame, state=tmp_path / "state", k=10, available_now=True, output=tmp_path / "out.jsonl"
        ).awaitTermination()
        assert PatternSampler.load(tmp_path / "state").summary()["rows"] == rows
    assert sum(json.loads(line)["count"] for line in (tmp_path / "out.jsonl").read_text().splitlines()) == 10


def test_a_bounded_dataframe_is_not_taken_for_a_stream(spark, tmp_path):
    with pytest.raises(InputError, match="sample_dataframe"):
        sample_stream(spark.range(1), state=tmp_path)


def test_a_state_within_the_input_is_refused(rps, arrive):
    arrive("a\n")
    assert "would be read as data" in rps.refused("stream", "in", "--state", "in/state", "--available-now")
