"""`rps top` and `rps support`, beside miners that are handed the right threshold."""

import json
from collections.abc import Callable
from pathlib import Path

from pyspark.ml.fpm import FPGrowth
from pyspark.sql import functions as F

from benchmarks.measuring import WORK, in_turn, kddcup99, public, repeated, row, rps, split_lines, table
from benchmarks.on_spark import session

_ANSWER = WORK / "top.jsonl"


def _top(path: Path, options: str = "--min-norm 2") -> Callable[[], None]:
    return lambda: rps("top", path, "-n", 100, *options.split(), "--output", _ANSWER)


def _threshold() -> int:
    return json.loads(_ANSWER.read_text().splitlines()[-1])["support"]


def _pyfim(path: Path, threshold: int) -> Callable[[], object]:
    import fim

    def mine() -> object:
        with open(path) as lines:
            return fim.fpgrowth([line.split() for line in lines], supp=-threshold, zmin=2, zmax=3)

    return mine


def top() -> None:
    cases = [
        ("retail", public("itemsets/retail.txt"), "--min-norm 2"),
        ("kddcup99", kddcup99(), "--min-norm 2"),
        ("BMS1", public("sequences/BMS1.txt"), "--min-norm 2"),
        ("FIFA", public("sequences/FIFA.txt"), "--min-norm 2 --format tokens"),
        ("ecommerce, any norm", public("utilities/ecommerce.num"), "--max-norm inf"),
    ]
    table("The top 100", "rps_spark (s)", "Over the yardstick", "pyfim, over the yardstick")
    for name, path, options in cases:
        ours, peer = in_turn(_top(path, options), split_lines(path), rounds=9), "itemsets only"
        if name in ("retail", "kddcup99"):
            peer = f"{in_turn(_pyfim(path, _threshold()), split_lines(path), rounds=3).ratio:.1f}"
        row(name, ours.ours, f"{ours.ratio:.2f}", peer)
    patterns = WORK / "patterns.parquet"
    rps("sample", kddcup99(), "--max-norm", "inf", "--seed", 1, "--output", patterns)
    counted = in_turn(lambda: rps("support", patterns, kddcup99(), "-o", _ANSWER), split_lines(kddcup99()), rounds=5)
    row("`rps support`, kddcup99, 10,000 patterns of any norm", counted.ours, f"{counted.ratio:.2f}", "")


def top_on_spark() -> None:
    path = repeated(kddcup99(), 5)
    with session() as spark:
        baskets = spark.read.text(str(path)).select(F.split(F.trim("value"), " ").alias("items"))

        def fp_growth() -> object:
            miner = FPGrowth(minSupport=(_threshold() - 0.5) / 5e6)
            return miner.fit(baskets).freqItemsets.where(F.size("items").between(2, 3)).collect()

        result = in_turn(_top(path, "--min-norm 2 --engine spark"), fp_growth, rounds=1)
    table("The top 100 on Spark", "rps_spark (s)", "FPGrowth (s)", "Ratio")
    row("kddcup99 five times", result.ours, result.yardstick, f"{result.ratio:.2f}")
