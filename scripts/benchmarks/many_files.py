"""A lake of many small files, beside plain Spark on the same files."""

import shutil
from pathlib import Path

import pyarrow.parquet
from pyspark.sql import SparkSession

from benchmarks.do_nothing_job import do_nothing
from benchmarks.measuring import WORK, in_turn, medians, ratio_row, ratio_table, row, rps, sample, seconds, table
from benchmarks.on_spark import kddcup99_parquet
from rps_spark.spark.session import open_session
from tests.cluster.processes import jars
from tests.cluster.s3 import mock_s3


def run() -> None:
    with open_session("local[2]", None, {"spark.jars": jars("s3")}, None) as spark:
        ratio_table()
        folder = small_parquet_files(2000)
        ours = sample(folder, "--engine spark")
        ratio_row("2,000 Parquet files", in_turn(ours, lambda: do_nothing(spark.read.parquet(str(folder))), rounds=3))
        one_new_file(spark, 100_000)
        listings_on_s3(spark, sorted(folder.iterdir())[:300])


def small_parquet_files(count: int) -> Path:
    """Cut kddcup99's million rows into so many files."""
    folder = WORK / f"kddcup99-{count}-parquet"
    if not folder.exists():
        rows = pyarrow.parquet.read_table(kddcup99_parquet())
        size = len(rows) // count
        folder.mkdir()
        for index in range(count):
            pyarrow.parquet.write_table(rows.slice(index * size, size), folder / f"{index:04d}.parquet")
    return folder


def one_new_file(spark: SparkSession, count: int) -> None:
    """Time scheduled runs that each find one new file. The first of them follows a batch of all the others."""
    work = WORK / "scheduled"
    shutil.rmtree(work, ignore_errors=True)
    (work / "in").mkdir(parents=True)
    for index in range(count):
        (work / "in" / f"{index:06d}.txt").write_text("a b c\n")

    def ours() -> None:
        rps("stream", work / "in", "--state", work / "state", "--available-now", "--output", WORK / "patterns.jsonl")

    def yardstick() -> None:
        writer = spark.readStream.text(str(work / "in")).writeStream.foreachBatch(lambda batch, _: None)
        writer = writer.option("checkpointLocation", str(work / "checkpoint"))
        writer.trigger(availableNow=True).start().awaitTermination()

    ours()
    yardstick()
    pairs = []
    for index in range(4):
        (work / "in" / f"new-{index}.txt").write_text("a b c\n")
        pairs.append((seconds(ours), seconds(yardstick)))
    ratio_row(f"One new file, after a batch of {count:,}", medians(pairs[:1]))
    ratio_row(f"One new file among {count:,}, on later runs", medians(pairs[1:]))
    shutil.rmtree(work)


def listings_on_s3(spark: SparkSession, files: list[Path]) -> None:
    table(f"LIST requests for {len(files)} files on S3", "Ours", "Plain Spark")
    layouts = {"In one folder": "flat/{}.parquet", "In a partition folder each": "days/day={}/0.parquet"}
    with mock_s3(WORK / "moto.log") as s3, open_session(None, None, s3.settings, None):
        for title, key in layouts.items():
            for index, file in enumerate(files):
                s3.client.put_object(Bucket="lake", Key=key.format(index), Body=file.read_bytes())
            location = "s3a://lake/" + key.split("/")[0]
            before = s3.listings()
            rps("sample", location, "--output", WORK / "patterns.jsonl")
            ours = s3.listings() - before
            do_nothing(spark.read.parquet(location))
            row(title, ours, s3.listings() - before - ours)
