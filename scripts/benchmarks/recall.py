"""How many of FPGrowth's most frequent itemsets "sample, then support" finds, and how soon."""

import json
import statistics
import time
from pathlib import Path

from pyspark.ml.fpm import FPGrowth
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks.measuring import WORK, public, row, rps, seconds, table
from benchmarks.on_spark import session

TOP = 100
SIZES = (1000, 10_000, 100_000, 1_000_000)


def _most_frequent(spark: SparkSession, path: Path, separator: str) -> tuple[set[frozenset[str]], float]:
    items = F.array_distinct(F.transform(F.split(F.trim("value"), separator), lambda item: F.trim(item)))
    baskets = spark.read.text(str(path)).select(items.alias("items"))
    for _ in range(2):
        started = time.perf_counter()
        found = FPGrowth(minSupport=0.005).fit(baskets).freqItemsets.where(F.size("items") <= 3).collect()
    best = sorted(found, key=lambda itemset: (-itemset.freq, sorted(itemset["items"])))[:TOP]
    return {frozenset(itemset["items"]) for itemset in best}, time.perf_counter() - started


def _recovered(path: Path, options: str, wanted: set[frozenset[str]], seed: int) -> tuple[int, float]:
    drawn, counted = WORK / "drawn.parquet", WORK / "counted.parquet"
    elapsed = seconds(lambda: rps("sample", path, *options.split(), "--seed", seed, "--output", drawn))
    elapsed += seconds(lambda: rps("support", drawn, path, "--output", counted))
    # Twice as many, so that a tie for the last place does not count as a miss.
    rps("show", counted, "--sort", "support", "--top", 2 * TOP, "--output", WORK / "best.jsonl")
    best = {frozenset(json.loads(line)["items"]) for line in (WORK / "best.jsonl").read_text().splitlines()}
    return len(wanted & best), elapsed


def run() -> None:
    files = {"groceries": (public("tables/groceries.csv"), ","), "retail": (public("itemsets/retail.txt"), " ")}
    with session() as spark:
        mined = {name: _most_frequent(spark, *file) for name, file in files.items()}
    table(f"Of the top {TOP} (seconds)", *(f"k={k:,}" for k in SIZES), "FPGrowth, warm")
    for name, (path, _) in files.items():
        for law in ("--measure freq", "--measure decay --alpha 0.1"):
            runs = ([_recovered(path, f"{law} -k {k}", mined[name][0], seed) for seed in (1, 2, 3)] for k in SIZES)
            cells = ("{} ({:.2f})".format(*map(statistics.median, zip(*results, strict=True))) for results in runs)
            row(f"{name}, `{law}`", *cells, f"{TOP} ({mined[name][1]:.2f})")
