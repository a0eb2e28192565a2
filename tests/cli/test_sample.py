import csv
import io
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet
import pytest

from tests import oracle
from tests.examples import as_flags, as_text, every_law, random_batches


def test_published_totals_are_matched(rps, engine, expected_total):
    arguments, rows, log_total = expected_total
    summary = rps.ok("sample", *arguments, *engine, "-k", 1000).summary
    assert summary["rows"] == rows
    assert summary["log_total"] == pytest.approx(log_total, abs=1e-9)


@every_law
def test_files_in_name_order_follow_the_law(rps, engine, write, language, law):
    batches = random_batches(language)
    rows = [row for batch in batches for row in batch]
    # Files of uneven size, which time steps straddle and Spark packs out of order.
    for name, part in zip("abcde", (rows[:2], rows[2:13], rows[13:17], rows[17:32], rows[32:]), strict=True):
        write(f"in/{name}.txt", "# a comment\n\n" + as_text(part))
    run = rps.ok(
        "sample",
        "in",
        "--format",
        language,
        "-k",
        200_000,
        "--seed",
        1,
        "--batch-size",
        3,
        *as_flags(law),
        *engine,
    )
    assert oracle.follows(oracle.counts_of(run.patterns), oracle.weights(batches, **law))
    assert run.summary["log_total"] == pytest.approx(oracle.log_total(batches, **law), abs=1e-12)
    assert (run.summary["rows"], run.summary["batches"]) == (36, 12)


def test_lines_that_only_look_like_rows_do_not_shift_time(rps, engine, write):
    write("in/1.txt", "a\n\t\n\t# note\nb\n")
    write("in/2.txt", "c\nd\n")
    summary = rps.ok("sample", "in", "--batch-size", 1, "--damping", 1, *engine).summary
    assert summary["log_total"] == pytest.approx(math.log(sum(math.exp(-age) for age in range(4))))


def test_a_file_of_many_chunks_gives_the_same_sample_for_the_same_seed(rps, engine):
    rps("generate", "--rows", 80_000, "--seed", 1, "--output", "shop.txt")
    first, again = (rps.ok("sample", "shop.txt", "--seed", 5, *engine).patterns for _ in range(2))
    assert first == again


def test_all_four_outputs_hold_the_same_patterns(rps, write):
    write("in.txt", "a b -1 c -1 -2\nc -1 -2\n")
    rows = rps.ok("sample", "in.txt", "--seed", 1).patterns
    for name in ("out.csv", "out.parquet", "out.txt"):
        assert rps("sample", "in.txt", "--seed", 1, "--output", name).status == 0
    assert pyarrow.parquet.read_table("out.parquet").to_pylist() == rows
    from_csv = csv.DictReader(io.StringIO(Path("out.csv").read_text()))
    assert [{name: json.loads(cell) for name, cell in row.items()} for row in from_csv] == rows
    spmf = ["".join(" ".join(step) + " -1 " for step in row["sequence"]) + f"#COUNT: {row['count']}" for row in rows]
    assert Path("out.txt").read_text().splitlines() == spmf


def test_results_go_to_standard_output_and_notes_to_standard_error(rps, write):
    run = rps("sample", write("in.txt", "a b -1 c -1 -2\n"), "--min-norm", 3, "--seed", 7)
    assert run.out.splitlines()[1].split("  ")[-1] == "{a, b} -> {c}"
    assert "--format sequences" in run.err
    assert "seed 7" in run.err


def test_a_row_that_owns_the_sample_is_reported_and_can_be_left_out(rps, engine, write):
    write("in.txt", "a b c\n" * 3000 + " ".join(map(str, range(60))) + "\n")
    run = rps.ok("sample", "in.txt", *engine)
    assert run.summary["heaviest_row_share"] == pytest.approx(36050 / (36050 + 21000))
    assert all(word in run.err for word in ("warning: one row of 60 items", "--max-row-norm", "--max-norm"))
    run = rps.ok("sample", "in.txt", "--max-row-norm", 10, *engine)
    assert (run.summary["rows"], run.summary["long_rows"], "warning" in run.err) == (3000, 1, False)


@pytest.mark.parametrize("content", ["", "\n\n", "@CONVERTED_FROM_TEXT\n"])
def test_empty_input_gives_an_empty_result_that_says_so(rps, engine, write, content):
    run = rps.ok("sample", write("in.txt", content), *engine)
    assert (run.patterns, run.summary["rows"], run.summary["log_total"]) == ([], 0, None)
    assert "the sample is empty" in run.err


def test_a_bad_row_is_named_and_nothing_is_written(rps, engine, write):
    write("in/a.txt", "a:1\n")
    write("in/b.txt", "a:1\n\nb:-2\n")
    write("out.jsonl", "earlier")
    error = rps.refused("sample", "in", "--output", "out.jsonl", "--summary", "out.json", *engine)
    assert all(part in error for part in ("b.txt, line 3", "negative", "'b:-2'", "--on-bad-row skip"))
    assert sorted(path.name for path in Path().iterdir()) == ["in", "out.jsonl"]
    assert Path("out.jsonl").read_text() == "earlier"


def test_skipped_rows_are_counted_and_kept(rps, engine, write):
    write("in.txt", b"a:1\nb:nan\ncaf\xe9:2\na b\na:3\n")
    run = rps.ok("sample", "in.txt", "--format", "utilities", "--on-bad-row", "skip", *engine)
    kept = [json.loads(line) for line in Path("out.rejected.jsonl").read_text().splitlines()]
    assert [(row["place"], row["text"]) for row in kept] == [
        ("line 2", "b:nan"),
        ("line 3", "caf\\xe9:2"),
        ("line 4", "a b"),
    ]
    assert (run.summary["rows"], run.summary["bad_rows"], run.summary["log_total"]) == (
        2,
        3,
        pytest.approx(math.log(4)),
    )


def test_a_bad_row_deep_in_a_file_has_its_own_line_number(rps, write):
    write("in.txt", b"aaaa bbbb\r\n" * 200_000 + b"\xff\r\n")
    assert "line 200001" in rps.refused("sample", "in.txt")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 0", "-k must be a whole number"),
        ("-k many", "not a valid integer"),
        ("--measure decay", "needs --alpha"),
        ("--measure decay --alpha 1.5", "(0, 1]"),
        ("--alpha 0.5", "--measure decay"),
        ("--measure hui", "needs itemsets with utilities"),
        ("--measure support", "freq, area"),
        ("--min-norm 4", "above --max-norm"),
        ("--max-norm 2.5", "whole number"),
        ("--damping -1", "0 or more"),
        ("--damping nan", "finite"),
        ("--damping 1 --half-life 3", "not both"),
        ("--half-life 7d", "--time-col"),
        ("--half-life soon", "like 30s"),
        ("--time-col t --batch-size 5", "two sources of time"),
        ("--time-col t", "has no times"),
        ("--format xml", "'itemsets'"),
        ("--output out.xlsx", ".jsonl"),
        ("--output in.txt", "also an input"),
        ("--output in.txt/out.csv", "no writable folder"),
        ("--engine local --master local", "needs Spark"),
        ("--max-nrom 2", "--max-norm"),
        ("missing.txt", "missing.txt: there is no such file"),
        ("--config missing.toml", "cannot be opened"),
    ],
)
def test_wrong_options_get_one_clear_message(rps, write, flags, message):
    assert message in rps.refused("sample", write("in.txt", "a b\n"), *flags.split())


def test_options_come_from_a_config_file_and_the_command_line_wins(rps, write):
    write("in.txt", "x a b c\n")
    write("job.toml", 'input = "in.txt"\nk = 50\nmax-norm = inf\nmin_norm = 2\nlabeled = true\ntrigger = "1s"\n')
    summary = rps.ok("sample", "--config", "job.toml", "-k", 70).summary
    assert (summary["k"], summary["max_norm"], summary["log_total"]) == (
        70,
        "inf",
        pytest.approx(math.log(4)),
    )


@pytest.mark.parametrize(
    ("text", "message"), [("max_nrom = 2", "'max-norm'"), ("k = 2.5", "integer"), ("k =", "line 1")]
)
def test_a_wrong_config_file_is_refused(rps, write, text, message):
    assert message in rps.refused("sample", write("in.txt", "a\n"), "--config", write("job.toml", text + "\n"))


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


def test_help_imports_nothing_heavy():
    code = "import sys; from rps_spark.cli import main; main(['sample', '--help']); print(*sys.modules)"
    assert not {"numpy", "numba", "pandas", "pyarrow", "pyspark", "scipy"} & set(python(code).splitlines()[-1].split())


def test_the_local_engine_reads_standard_input_without_spark():
    code = "import sys, rps_spark.cli as c; c.main(['sample', '-', '-o', '-']); print('pyspark' in sys.modules)"
    pattern, loaded_spark = python(code, input="a\n").splitlines()
    assert (json.loads(pattern)["items"], loaded_spark) == (["a"], "False")


def test_nothing_stored_is_replaced_by_mistake(rps, write):
    write("in/0.txt", "a b\n")
    rps.ok("sample", "in", "--state", "state")
    assert "rps stream to add to it" in rps.refused("sample", "in", "--state", "state")
    assert "also an input" in rps.refused("show", "out.jsonl", "--top", 1, "--output", "out.jsonl")
    assert "both name" in rps.refused("sample", "in", "--output", "out.jsonl", "--summary", "out.jsonl")
    assert "read as data" in rps.refused("sample", "in", "--state", "in")
    assert "is a file" in rps.refused("sample", "in", "--state", "out.json")
    assert len(rps.ok("show", "state").patterns) == 3


def test_a_stray_file_or_a_line_taken_for_a_comment_is_not_passed_in_silence(rps, write):
    write("in/notes.log", "Exported today\n")
    assert "notes.log and in/rows.txt" in rps.ok("sample", write("in/rows.txt", "a\n").parent.name).err
    assert "'#ai #ml' may be a comment" in rps.refused("sample", write("tags.txt", "#ai #ml\nml\n"))
    assert rps.ok("sample", "tags.txt", "--format", "baskets", "--delimiter", " ").summary["rows"] == 2


def test_spark_without_java_says_what_to_install(write):
    command = [sys.executable, "-m", "rps_spark", "sample", write("in.txt", "a\n"), "--engine", "spark"]
    outcome = subprocess.run(command, env={**os.environ, "JAVA_HOME": os.devnull}, capture_output=True, text=True)
    assert (outcome.returncode, "Java 17" in outcome.stderr) == (2, True)


def test_help_lists_options_under_headings(rps):
    sections = rps("stream", "--help").out.split("\n\n")
    (time,) = [section for section in sections if section.startswith("Time:")]
    assert ("--half-life" in time, "--measure" in time) == (True, False)
    assert max(section.count("\n  -") for section in sections) <= 10


@pytest.mark.parametrize(
    "command",
    [
        "sample --window 3",
        "sample --half-life 3",
        "top --window 3",
        "rules --window 3",
        "compare --target-item a --window 3",
    ],
)
def test_ageing_with_no_time_steps_is_refused(rps, write, command):
    name, *options = command.split()
    path = write("in.txt", "a b\nb\n")
    assert f"so {options[-2]} would have no effect" in rps.refused(name, path, *options)
    assert rps.ok(name, path, *options, "--batch-size", 2).summary["rows"] == 2


def test_what_is_printed_has_the_common_patterns_though_one_long_row_fills_the_slots(rps, write):
    path = write("in.txt", "tea milk\n" * 50 + " ".join(f"i{item}" for item in range(2000)) + "\n")
    for command in (("sample", path, "--state", "state", "--seed", 1), ("show", "state")):
        lines = [line.split(None, 4) for line in rps(*command).out.splitlines()[1:]]
        assert [(line[0], line[2], line[4]) for line in lines[:3]] == [
            ("0", "50", pattern) for pattern in ("{milk}", "{tea}", "{milk, tea}")
        ]
    assert sum(line["count"] for line in rps.ok("show", "state").patterns) == 10_000
    assert all(line["count"] for line in rps.ok("show", "state").patterns)
