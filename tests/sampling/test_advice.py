"""A warning comes when what it says is true, and only then."""

import random

import pytest

from rps_spark import PatternSampler


def warnings_of(rows, **options):
    return " ".join(PatternSampler(seed=1, **options).update(rows).summary()["warnings"])


def dense(count):
    rng = random.Random(1)
    return [[item for item in range(36) if rng.random() < 0.9] for _ in range(count)]


def test_counts_of_dense_rows_cannot_rank_but_kept_rows_can():
    assert "their estimates are too high" in warnings_of(dense(300), keep_rows=0)
    assert warnings_of(dense(300)) == ""


def test_counts_that_do_rank_get_no_warning():
    rows = [[f"item {rank}"] for rank in range(1, 200) for _ in range(2000 // rank)]
    assert warnings_of(rows, keep_rows=0) == ""


def test_too_few_kept_rows_are_named():
    rows = [[str(row % 100)] for row in range(10_000)]
    assert "raise --keep-rows" in warnings_of(rows, keep_rows=200)
    assert warnings_of(rows, keep_rows=8000) == ""


def test_twenty_long_rows_that_hold_most_of_the_weight_are_named_with_a_limit_that_leaves_them_out():
    rows = [list(range(row % 5 + 1)) for row in range(3000)] + [list(range(60 + row)) for row in range(20)]
    warning = warnings_of(rows)
    assert "the 20 rows of more than 54 items hold 9" in warning and "--max-row-norm 54" in warning
    assert warnings_of(rows, max_row_norm=54) == warnings_of(rows, max_norm=1) == ""


def test_long_rows_are_remembered_across_batches_and_restarts(tmp_path):
    PatternSampler(seed=1).update([list(range(70))] * 20).save(tmp_path / "state")
    sampler = PatternSampler.load(tmp_path / "state").update([[1, 2]] * 2000)
    assert "the 20 rows" in sampler.summary()["warnings"][0]


@pytest.mark.parametrize("keep_rows", [0, 20_000])
def test_decay_is_never_advised_on_utilities_and_says_that_it_ignores_them(keep_rows):
    rows = [dict.fromkeys(row, 2) for row in dense(50)]
    assert "decay" not in warnings_of(rows, keep_rows=keep_rows, k=100)
    assert "ignores the utilities" in warnings_of(rows, measure="decay", alpha=0.1, keep_rows=keep_rows)


def test_the_terminal_ranks_by_estimate_and_files_by_count(rps, write):
    path = write("in.txt", "a b\n" * 30 + "c\n" * 20)
    command = ("sample", path, "--measure", "area", "--seed", 1)
    printed = rps(*command, "--state", "state")
    assert [row["items"] for row in rps.ok(*command).patterns][::3] == [["a", "b"], ["c"]]
    assert "rps top" in printed.err and printed.out.splitlines()[-1].split()[2:] == ["20", "exact", "{c}"]
    write("skewed.txt", "a b\n" * 30 + "c\n" * 40)
    rps.ok("sample", "skewed.txt", "--measure", "area", "--seed", 1, "--state", "skewed")
    for stored in ("skewed", "out.jsonl"):
        assert rps("show", stored, "--top", 1).out.endswith("{c}\n")
    assert rps.ok("show", "skewed", "--top", 1).patterns[0]["items"] == ["a", "b"]


def test_rows_too_long_for_many_to_be_kept_are_named():
    rows = [list(range(2000))] * 1200
    assert "2,000 items on average, so only 1,000 are kept" in warnings_of(rows, max_norm=1)
    assert warnings_of(rows, max_norm=1, keep_rows=1500) == ""
    assert warnings_of(rows, max_norm=1, keep_rows=30_000) == ""
