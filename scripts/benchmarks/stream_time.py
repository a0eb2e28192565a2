"""What a limit on gaps and a sliding window cost."""

import shutil
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from pyspark.sql import SparkSession

from benchmarks.do_nothing_job import do_nothing
from benchmarks.measuring import WORK, in_turn, public, row, sample, split_lines, table
from benchmarks.on_spark import kddcup99_parquet, session
from rps_spark import PatternSampler, sample_stream

_STEPS, _ROWS_A_STEP, _BATCHES = 168, 5000, 20


def gaps() -> None:
    path = public("labeled/Reuters8.num")
    table("Reuters8", "rps_spark (s)", "Over the yardstick")
    for gap in (0, 2):
        result = in_turn(sample(path, f"--labeled --max-gap {gap}"), split_lines(path), rounds=9)
        row(f"`--max-gap {gap}`", result.ours, f"{result.ratio:.2f}")


def _median_trigger(spark: SparkSession, folder: Path, state: Path, ours: bool) -> float:
    frame = spark.readStream.schema("items array<int>, at long").option("maxFilesPerTrigger", 1).parquet(str(folder))
    if ours:
        query = sample_stream(frame, state, available_now=True)
    else:
        writer = frame.writeStream.foreachBatch(lambda batch, _: do_nothing(batch))
        query = writer.option("checkpointLocation", str(state)).trigger(availableNow=True).start()
    query.awaitTermination()
    return statistics.median(progress["durationMs"]["triggerExecution"] / 1000 for progress in query.recentProgress)


def window() -> None:
    work, rows = WORK / "window", pyarrow.parquet.read_table(kddcup99_parquet())
    shutil.rmtree(work, ignore_errors=True)
    past = rows[: _STEPS * _ROWS_A_STEP].append_column("at", pa.array(np.repeat(np.arange(_STEPS), _ROWS_A_STEP)))
    for name, steps in (("all", None), ("week", _STEPS)):
        PatternSampler(time_col="at", time_unit=1, window=steps).update(past).save(work / name)
    sizes = [sum(path.stat().st_size for path in (work / name).rglob("*.rps")) / 1e6 for name in ("week", "all")]
    (work / "in").mkdir()
    for batch in range(_BATCHES):
        new = rows[len(past) + 1000 * batch :][:1000].append_column("at", pa.array([_STEPS + batch] * 1000))
        pyarrow.parquet.write_table(new, work / "in" / f"{batch:03d}.parquet")
    with session() as spark:
        pairs = [
            (
                _median_trigger(spark, work / "in", shutil.copytree(work / "week", work / f"ours-{turn}"), True),
                _median_trigger(spark, work / "in", work / f"nothing-{turn}", False),
            )
            for turn in range(3)
        ]
    table(f"A window of {_STEPS} steps", "With it", "Yardstick", "Ratio")
    row("The state (MB), beside one with no window", *sizes, sizes[0] / sizes[1])
    ours, nothing = map(statistics.median, zip(*pairs[1:], strict=True))
    row("A micro-batch of 1,000 rows (s), beside one that does nothing", ours, nothing, ours / nothing)
