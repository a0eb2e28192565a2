"""MLlib's exhaustive miners. They answer another question: every pattern above a support."""

import threading
from collections.abc import Callable

from py4j.protocol import Py4JJavaError
from pyspark.ml.fpm import FPGrowth, PrefixSpan
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.measuring import kddcup99, public, row, sample, seconds, table
from benchmarks.on_spark import session

TIME_LIMIT_SECONDS = 40


def _mined(spark: SparkSession, name: str, patterns: Callable[[], DataFrame]) -> None:
    found: list[int] = []
    timer = threading.Timer(TIME_LIMIT_SECONDS, spark.sparkContext.cancelAllJobs)
    timer.start()
    try:
        elapsed = seconds(lambda: found.append(patterns().count()))
        row(name, elapsed, f"{found[0]:,}")
    except Py4JJavaError as error:
        row(name, f"stopped at {TIME_LIMIT_SECONDS}" if "cancel" in str(error) else "failed", "none")
    finally:
        timer.cancel()


def run() -> None:
    reuters = public("labeled/Reuters8.num")
    with session() as spark:
        words = F.split(F.trim("value"), " ")
        baskets = spark.read.text(str(kddcup99())).select(words.alias("items"))
        steps = F.filter(F.slice(words, 2, 10**6), lambda word: ~word.isin("-1", "-2"))
        sequences = spark.read.text(str(reuters)).select(
            F.transform(steps, lambda word: F.array(word)).alias("sequence")
        )
        table("On a warm local[2]", "Time (s)", "Patterns")
        for name, path, options in (
            ("kddcup99", kddcup99(), "--max-norm inf"),
            ("Reuters8", reuters, "--labeled --max-norm 10"),
        ):
            ours = sample(path, f"--engine spark {options}")
            row(
                f"rps_spark on Spark, {name}, `{options}`",
                min(seconds(ours) for _ in range(3)),
                "a sample of 10,000",
            )
        for support in (0.1, 0.0001):
            miner = FPGrowth(minSupport=support)
            _mined(
                spark,
                f"FPGrowth, kddcup99, support {support}",
                lambda miner=miner: miner.fit(baskets).freqItemsets,
            )
        for support in (0.1, 0.02):
            spans = PrefixSpan(minSupport=support, maxPatternLength=10)
            _mined(
                spark,
                f"PrefixSpan, Reuters8, support {support}",
                lambda spans=spans: spans.findFrequentSequentialPatterns(sequences),
            )
