"""The Spark engine against a pandas UDF that does nothing with the same input."""

import statistics
import tempfile
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from pyspark.sql import SparkSession

from benchmarks.do_nothing_job import do_nothing
from benchmarks.measuring import (
    WORK,
    in_turn,
    kddcup99,
    medians,
    ratio_row,
    ratio_table,
    repeated,
    sample,
    synthetic,
)
from benchmarks.plain_tables import susy_csv, susy_parquet
from rps_spark import sample_stream
from rps_spark.spark.session import open_session


def session() -> AbstractContextManager[SparkSession]:
    return open_session("local[2]", None, {"spark.sql.streaming.numRecentProgressUpdates": "1000"}, None)


def kddcup99_parquet() -> Path:
    path = WORK / "kddcup99.parquet"
    if not path.exists():
        cells = pyarrow.csv.read_csv(
            kddcup99(),
            pyarrow.csv.ReadOptions(autogenerate_column_names=True),
            pyarrow.csv.ParseOptions(delimiter=" "),
        )
        values = pa.array(cells.to_pandas().to_numpy("int32").ravel())
        items = pa.FixedSizeListArray.from_arrays(values, cells.num_columns).cast(pa.list_(pa.int32()))
        pyarrow.parquet.write_table(pa.table({"items": items}), path)
    return path


def small_files(count: int) -> Path:
    folder = WORK / f"kddcup99-{count}-files"
    if not folder.exists():
        folder.mkdir()
        with kddcup99().open("rb") as lines:
            for index in range(count):
                (folder / f"{index:04d}.txt").write_bytes(b"".join(islice(lines, 1000)))
    return folder


def micro_batch_seconds(spark: SparkSession, folder: Path, ours: bool) -> list[float]:
    """Whole triggers, Spark's own bookkeeping included."""
    frame = spark.readStream.option("maxFilesPerTrigger", 1).text(str(folder))
    with tempfile.TemporaryDirectory(dir=WORK) as state:
        if ours:
            query = sample_stream(frame, state, format="itemsets", max_norm="inf", damping=0.5, available_now=True)
        else:
            writer = frame.writeStream.foreachBatch(lambda batch, _: do_nothing(batch))
            query = writer.option("checkpointLocation", state).trigger(availableNow=True).start()
        query.awaitTermination()
    return [progress["durationMs"]["triggerExecution"] / 1000 for progress in query.recentProgress]


def plain_tables(spark: SparkSession) -> None:
    cases = {
        "synthetic, Susy's published CSV, a million rows": (susy_csv(), "--no-header", spark.read.text),
        "the same as Parquet": (susy_parquet(), "", spark.read.parquet),
    }
    for name, (path, options, read) in cases.items():
        ours = sample(path, f"--engine spark --columns all {options}")
        ratio_row(name, in_turn(ours, lambda path=path, read=read: do_nothing(read(str(path))), rounds=5, warm_ups=2))


def ratios() -> None:
    texts = {"kddcup99 five times": repeated(kddcup99(), 5), "synthetic, Susy's shape": synthetic("susy")}
    tables = {
        "kddcup99 five times": repeated(kddcup99_parquet(), 5),
        "synthetic, Susy's shape": synthetic("susy", ".parquet"),
    }
    plain, damped = (
        "--engine spark --max-norm inf",
        "--engine spark --max-norm inf --damping 0.5 --batch-size 1000",
    )
    with session() as spark:
        ratio_table()
        for name, path in texts.items():
            for title, options in ((name, plain), (f"{name}, 5,000 time steps", damped)):
                result = in_turn(
                    sample(path, options), lambda path=path: do_nothing(spark.read.text(str(path))), rounds=5
                )
                ratio_row(title, result)
        for name, path in tables.items():
            result = in_turn(sample(path, plain), lambda path=path: do_nothing(spark.read.parquet(str(path))), rounds=3)
            ratio_row(f"{name}, Parquet", result)
        plain_tables(spark)
        pairs = [
            tuple(statistics.median(micro_batch_seconds(spark, small_files(15), ours)) for ours in (True, False))
            for _ in range(6)
        ]
        ratio_row("A micro-batch of 1,000 rows, damping 0.5, state saved", medians(pairs[1:]))
