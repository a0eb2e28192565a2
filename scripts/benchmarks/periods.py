"""What periods cost and save: a night's append, a DELETE, questions about a span of time, and room."""

import shutil
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from subprocess import check_output

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from pyspark.sql import DataFrame, SparkSession

from benchmarks.measuring import (
    WORK,
    in_turn,
    medians,
    public,
    ratio_row,
    ratio_table,
    row,
    rps,
    sample,
    seconds,
    synthetic,
    table,
    write_in_files,
)
from benchmarks.on_spark import session
from rps_spark.spark.session import open_session

_DAYS = 365
_FIRST_SECOND = 1704067200
_ORDERS_A_DAY = 20_000
_LINES_AN_ORDER = 5
_ORDERS = ("--group-by", "id", "--item-col", "item", "--time-col", "at")
_RETAIL = ("--group-by", "InvoiceNo", "--item-col", "StockCode", "--time-col", "InvoiceDate")


def _order_lines(spark: SparkSession, first_day: int, days: int) -> DataFrame:
    """Synthetic lines, in a partition for each day."""
    lines_a_day = _ORDERS_A_DAY * _LINES_AN_ORDER
    return spark.range(first_day * lines_a_day, (first_day + days) * lines_a_day, numPartitions=days).selectExpr(
        f"id DIV {_LINES_AN_ORDER} AS id",
        "int(5000 * pow(rand(1), 3)) AS item",
        f"timestamp_seconds({_FIRST_SECOND} + id DIV {_LINES_AN_ORDER} * 86400 DIV {_ORDERS_A_DAY}) AS at",
    )


def lake() -> None:
    work = WORK / "lake"
    shutil.rmtree(work, ignore_errors=True)
    lines = str(work / "lines")
    conf = {
        "spark.jars": check_output([Path(__file__).parents[1] / "fetch-jars", "delta"], text=True).strip(),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "2",
        "spark.driver.memory": "4g",
    }

    def stream(state: str, *more: object) -> float:
        command = ("stream", lines, "--state", work / state, "--available-now", "--output", work / "patterns.jsonl")
        return seconds(lambda: rps(*command, *_ORDERS, *more))

    ratio_table()
    with open_session("local[2]", None, conf, None) as spark:
        _order_lines(spark, 0, _DAYS).write.format("delta").save(lines)
        stream("days", "--period", "1d")
        stream("plain")
        nights = []
        for day in range(_DAYS, _DAYS + 6):
            _order_lines(spark, day, 1).write.format("delta").mode("append").save(lines)
            turns = {state: stream(state) for state in (("days", "plain") if day % 2 else ("plain", "days"))}
            nights.append((turns["days"], turns["plain"]))
        ratio_row("A night's append, beside a state with no periods", medians(nights[1:]))
        deletes = []
        for day in (100, 200, 300):
            spark.sql(f"DELETE FROM delta.`{lines}` WHERE id = {day * _ORDERS_A_DAY + 7}")
            deletes.append(stream("days"))
        whole = stream("days", "--rebuild")
        ratio_row("A DELETE in one day, beside a whole rebuild", medians([(each, whole) for each in deletes]))
    _questions("synthetic", work / "days", work / "plain", "2024-03", "0")


def _questions(name: str, days: Path, plain: Path, month: str, item: str) -> None:
    output = ("--output", WORK / "answer.jsonl")

    def top() -> None:
        rps("top", plain, *output)

    of_month = in_turn(lambda: rps("top", days, "--from", month, "--to", month, *output), top, 5)
    ratio_row(f"`top` for a month, beside `top` with no periods, {name}", of_month)
    of_year = in_turn(lambda: rps("trend", days, "--contains", item, *output), top, 5)
    ratio_row(f"`trend` for a year, beside the same, {name}", of_year)


def year_of_rows() -> Path:
    """Five million synthetic rows of Susy's shape in Parquet, in order of their times, which fill a year."""
    folder = WORK / "synthetic-susy-year"
    if not folder.exists():
        rows = pyarrow.parquet.read_table(synthetic("susy", ".parquet"), columns=["items"])
        times = _FIRST_SECOND + np.arange(len(rows)) * _DAYS * 86400 // len(rows)
        write_in_files(rows.append_column("at", pa.array(times, pa.timestamp("s", "UTC"))), folder)
    return folder


def sampling() -> None:
    ratio_table()
    for engine, context in (("local", nullcontext), ("spark", session)):
        options = f"--time-col at --keep-rows 2000 --engine {engine}"
        with context():
            result = in_turn(_to_state(year_of_rows(), f"{options} --period 1d"), _to_state(year_of_rows(), options), 3)
        ratio_row(f"365 periods beside none, {engine}", result)


def _to_state(path: Path, options: str) -> Callable[[], None]:
    def work() -> None:
        with tempfile.TemporaryDirectory(dir=WORK) as state:
            sample(path, f"{options} --state {state}")()

    return work


def retail() -> None:
    path = public("tables/online-retail-year.parquet")
    work = WORK / "retail-states"
    shutil.rmtree(work, ignore_errors=True)
    laws = {"plain": (), "days": ("--period", "1d"), "damped": ("--period", "1d", "--half-life", "30d")}
    for name, law in laws.items():
        rps("sample", path, *_RETAIL, *law, "--state", work / name, "--output", WORK / "patterns.jsonl")
    ratio_table()
    _questions("Online Retail", work / "days", work / "plain", "2011-03", "85123A")
    table("Online Retail by stock code", "State (MB)", "Over the Parquet file")
    for name in laws:
        size = sum(file.stat().st_size for file in (work / name).rglob("*") if file.is_file())
        row(name, size / 1e6, size / path.stat().st_size)
