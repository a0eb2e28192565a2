"""Small streams that every engine and language is tested on."""

import io
import math
import random
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from pyspark.sql.pandas.types import from_arrow_schema


def random_row(language, rng):
    items = "abcdef"
    if language == "sequences":
        return [rng.sample(items[:4], rng.choice([1, 1, 2, 3])) for _ in range(rng.randint(1, 4))]
    row = rng.sample(items, rng.randint(1, 6))
    return {item: rng.choice([0, 0.5, 1, 3, 10]) for item in row} if language == "utilities" else row


def random_batches(language, batches=12, rows=3, seed=0):
    rng = random.Random(seed)
    return [[random_row(language, rng) for _ in range(rows)] for _ in range(batches)]


def as_line(row):
    if isinstance(row, dict):
        return " ".join(f"{item}:{utility}" for item, utility in row.items())
    if isinstance(row[0], list):
        return "".join(" ".join(step) + " -1 " for step in row) + "-2"
    return " ".join(row)


def as_text(rows):
    return "".join(as_line(row) + "\n" for row in rows)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def parquet(columns):
    sink = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), sink)
    return sink.getvalue()


def spark_frame(spark, table):
    """Of an Arrow table, which Spark 3.5 does not take as it is."""
    return spark.createDataFrame(table.to_pylist(), from_arrow_schema(table.schema))


def as_flags(options):
    return [part for name, value in options.items() for part in (f"--{name.replace('_', '-')}", value)]


_PLAIN = [
    {"measure": "freq", "max_norm": math.inf},
    {"measure": "area", "min_norm": 2, "max_norm": 4},
    {"measure": "decay", "alpha": 0.4, "max_norm": 5},
]
_WEIGHTED = [{"measure": "hui", "min_norm": 2, "max_norm": math.inf}, {"measure": "haui", "max_norm": 4}]

every_law = pytest.mark.parametrize(
    ("language", "law"),
    [
        pytest.param(language, {**measure, "damping": damping}, id=f"{language}-{measure['measure']}-{damping}")
        for language, measures in (("itemsets", _PLAIN), ("utilities", _WEIGHTED), ("sequences", _PLAIN))
        for measure in measures
        for damping in (0, 0.3)
    ],
)


SEPSIS = (
    "--group-by",
    "Case ID",
    "--item-col",
    "Activity",
    "--order-col",
    "at",
    "--time-col",
    "at",
    "--session-gap",
    "30h",
)


def sepsis_in_time_order(data):
    """The public log's lines, and then one that closes every session; with the totals of a bounded run."""
    lines = pd.read_csv(data / "events/sepsis.csv", sep=";", keep_default_na=False, usecols=[0, 1, 2])
    lines = lines.rename(columns={"Complete Timestamp": "at"}).sort_values("at", kind="stable")
    end = pd.DataFrame([["end", "end", "2016/01/01 00:00:00.000"]], columns=lines.columns)
    *_, rows, log_total = next(line for line in (data / "sequence-totals.tsv").open() if "sepsis" in line).split("\t")
    return pd.concat([lines, end], ignore_index=True), (int(rows), 0, pytest.approx(float(log_total), abs=1e-9))
