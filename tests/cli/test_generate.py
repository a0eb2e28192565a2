from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("format", "language"),
    [
        ("itemsets", "itemsets"),
        ("utilities", "weighted itemsets"),
        ("sequences", "sequences"),
        ("tokens", "sequences"),
        ("baskets", "itemsets"),
        ("jsonl", "itemsets"),
        ("parquet", "itemsets"),
    ],
)
def test_every_format_reads_back(rps, format, language):
    assert rps("generate", "--format", format, "--rows", 1001, "--files", 3, "--seed", 1, "--output", "in").status == 0
    summary = rps.ok("sample", "in", "--format", format).summary
    assert (summary["rows"], summary["language"], len(list(Path("in").iterdir()))) == (1001, language, 3)


def test_a_seed_repeats_the_data(rps):
    first, again, other = (rps("generate", "--rows", 50, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other


def test_susys_shape_is_19_items_out_of_190(rps):
    rows = [line.split() for line in rps("generate", "--shape", "susy", "--rows", 2000, "--seed", 1).out.splitlines()]
    assert {len(set(row)) for row in rows} == {19}
    assert len({item for row in rows for item in row}) == 190
