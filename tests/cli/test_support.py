import json
import math
import re
from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml.fpm import FPGrowth, PrefixSpan
from pyspark.sql import functions as F

from rps_spark import PatternSampler, rows_containing, with_support
from tests import oracle
from tests.examples import as_text, random_batches


@pytest.mark.parametrize(
    ("expected", "rows", "figure"),
    [
        ("contextPasquier99_minsup2", "contextPasquier99", "support"),
        ("contextPrefixSpan_minsup2", "contextPrefixSpan", "support"),
        ("DB_Utility_minutil30", "DB_Utility", "utility"),
    ],
)
def test_spmfs_results_are_reproduced(rps, engine, data, write, expected, rows, figure):
    text = (data / "spmf-examples" / f"{expected}.expected").read_text()
    run = rps.ok("support", write("patterns.txt", text), data / "spmf-examples" / f"{rows}.txt", *engine)
    assert [row[figure] for row in run.patterns] == [int(value) for value in re.findall(r"#(?:SUP|UTIL): (\d+)", text)]


def test_supports_agree_with_fpgrowth(rps, spark, data, tmp_path):
    path = data / "tables" / "groceries.csv"
    baskets = spark.read.text(str(path)).select(
        F.transform(F.split("value", ","), lambda item: F.trim(item)).alias("items")
    )
    FPGrowth(minSupport=0.003).fit(baskets).freqItemsets.write.parquet(str(tmp_path / "mined"))
    rows = rps.ok("support", "mined", path).patterns
    assert len(rows) > 2000
    assert [row["support"] for row in rows] == [row["freq"] for row in rows]


@pytest.mark.slow
def test_supports_agree_with_prefixspan(rps, spark, data, tmp_path):
    path = data / "sequences" / "Retail2023.num"
    rows = [([step.split() for step in line.split("-1")[:-1]],) for line in path.read_text().splitlines()]
    frame = spark.createDataFrame(rows, "sequence array<array<string>>")
    PrefixSpan(minSupport=0.03, maxPatternLength=3).findFrequentSequentialPatterns(frame).write.parquet(
        str(tmp_path / "mined")
    )
    found = rps.ok("support", "mined", path, "--engine", "spark").patterns
    assert {len(step) for row in found for step in row["sequence"]} >= {1, 2}
    assert [row["support"] for row in found] == [row["freq"] for row in found]


@pytest.mark.parametrize("stored", ["p.jsonl", "p.csv", "p.parquet", "p.txt", "state"])
@pytest.mark.parametrize("language", ["utilities", "sequences"])
def test_every_stored_form_gets_its_exact_figures(rps, write, language, stored):
    (rows,) = random_batches(language, 1, 30)
    write("in.txt", as_text(rows))
    assert rps("sample", "in.txt", "--seed", 1, "--state" if stored == "state" else "--output", stored).status == 0
    found = rps.ok("support", stored, "in.txt").patterns
    assert sum(row["count"] for row in found) == 10_000
    for row in found:
        pattern = row.get("items") or row["sequence"]
        holders = [each for each in rows if oracle.contains(each, pattern)]
        assert row["support"] == len(holders)
        assert row.get("utility") == (
            sum(each[item] for each in holders for item in pattern) if language == "utilities" else None
        )


def test_named_items_are_found_under_their_ids(rps, engine, write):
    write("in.txt", "@ITEM=1=whole milk\n@ITEM=2=tea\n@ITEM=3=tea\n1 2\n2 3\n2\n")
    rps("sample", "in.txt", "--max-norm", 1, "--output", "p.txt")
    supports = {row["items"][0]: row["support"] for row in rps.ok("support", "p.txt", "in.txt", *engine).patterns}
    assert supports == {"whole milk": 1, "tea (2)": 3, "tea (3)": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"count": 1}', "'items' or 'sequence'"),
        ('{"items": []}', "no items"),
        ("a b", "line 1"),
        ('{"sequence": [["a"]]}', "are sequences"),
    ],
)
def test_a_wrong_patterns_file_is_refused(rps, write, content, message):
    assert message in rps.refused("support", write("p.jsonl", content), write("in.txt", "a b\n"))


@pytest.mark.parametrize(
    "measure", [{"measure": "freq"}, {"measure": "decay", "alpha": 0.2}, {"measure": "area", "damping": 0.5}]
)
def test_intervals_from_counts_cover_the_exact_supports_of_groceries(data, measure):
    rows = [
        [item.strip() for item in line.split(",")]
        for line in (data / "tables" / "groceries.csv").read_text().splitlines()
    ]
    batches, options = [rows[:5000], rows[5000:]], {"k": 20_000, "max_norm": 2, "keep_rows": 0, **measure}
    exact = Counter()
    for age, batch in zip((1, 0), batches, strict=True):
        for row in batch:
            for pattern in {tuple(sorted({one, other})) for one in row for other in row}:
                exact[pattern] += math.exp(-age * measure.get("damping", 0))
    # Chosen beforehand: among the patterns that a sample happens to hold, the lucky ones are too many.
    chosen, covered, ratios = [pattern for pattern, _ in exact.most_common(300)], [], []
    for seed in range(5):
        patterns = PatternSampler(seed=seed, **options).update(batches[0]).update(batches[1]).patterns()
        found = {tuple(row.items): row for row in patterns.itertuples()}
        covered += [
            pattern in found and found[pattern].low <= exact[pattern] <= found[pattern].high for pattern in chosen
        ]
        ratios += [found[pattern].estimate / exact[pattern] if pattern in found else 0 for pattern in chosen]
    assert 0.935 <= sum(covered) / len(covered) <= 0.985
    assert sum(ratios) / len(ratios) == pytest.approx(1, abs=0.03)


def test_estimates_of_haui_are_utilities():
    top = (
        PatternSampler(k=200_000, measure="haui", min_norm=2, seed=1).update([{"a": 3, "b": 4}] * 10).patterns().iloc[0]
    )
    assert (top["estimate"], top["high"]) == (pytest.approx(70), pytest.approx(70))


ROWS = [["a", "b"], [], ["b"], ["c", "b", "a"]]


def test_rows_that_contain_a_pattern_come_in_the_container_they_were_given_in():
    assert rows_containing(ROWS, ["b", "a"]) == [ROWS[0], ROWS[3]]
    assert rows_containing(
        pd.DataFrame({"goods": ROWS}, index=list("wxyz")), ["a"], items_col="goods"
    ).index.tolist() == ["w", "z"]
    assert rows_containing(pa.table({"items": ROWS}), ["c"]).to_pylist() == [{"items": ROWS[3]}]
    assert rows_containing(["a b", "", "b a"], [["b"], ["a"]], format="tokens") == ["b a"]


def test_rows_and_supports_from_a_spark_dataframe(spark):
    frame = spark.createDataFrame(list(enumerate(ROWS)), "id int, items array<string>")
    assert [row.id for row in rows_containing(frame, ["a", "b"]).collect()] == [0, 3]
    assert with_support([["b"], ["z"]], frame)["support"].tolist() == [3, 0]


def test_show_filters_and_sorts(rps, write):
    rps("sample", write("in.txt", "a b c\na b\na\nd\n"), "--state", "state", "--seed", 1)

    def shown(*flags):
        return ["".join(row["items"]) for row in rps.ok("show", "state", *flags).patterns]

    assert shown("--top", 1) == ["a"]
    assert shown("--contains", "b", "--contains", "a") == ["ab", "abc"]
    assert sorted(shown("--norm", 2)) == ["ab", "ac", "bc"]
    assert shown("--sort", "norm", "--min-norm", 2, "--top", 2) == ["abc", "ab"]
    assert "no pattern" in rps.ok("show", "state", "--contains", "z").err


def test_items_stay_text_in_a_spreadsheet_and_a_terminal(rps, write):
    import csv

    hostile = ["=1+1", "+1", "-1", "@SUM(A1)", 'a";=1', "\x1b[2J"]
    write("in.jsonl", "".join(json.dumps({"items": [item]}) + "\n" for item in hostile))
    assert "\x1b" not in rps("sample", "in.jsonl", "--state", "state").out
    rps("show", "state", "--output", "p.csv")
    rows = list(csv.reader(Path("p.csv").read_text().splitlines()))[1:]
    assert not any(cell.startswith(tuple("=+-@\t\r")) for row in rows for cell in row)
    assert sorted(json.loads(row[0])[0] for row in rows) == sorted(hostile)
