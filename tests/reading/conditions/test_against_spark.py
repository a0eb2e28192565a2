"""Generated conditions select the rows that Spark SQL selects, from every format and on both engines."""

import datetime
import json
import random
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from rps_spark import rows_containing, top_patterns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.resources import with_settings
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.sources.pushdown import with_pushdown
from tests.examples import spark_frame

ROWS = 120
VALUES = {
    "qty": (pa.int64(), [-3, 0, 1, 2, 7, 2**53 + 1]),
    "small": (pa.int32(), [-1, 0, 2, 5]),
    "price": (pa.float64(), [-0.5, 0.0, 0.1, 2.0, 2.5, 1e9]),
    "tax": (pa.decimal128(6, 2), [Decimal("0.10"), Decimal("2.00"), Decimal("-7.25")]),
    "country": (pa.string(), ["DE", "de", "FR", "d_e", "50%", "Å", "it's"]),
    "member": (pa.bool_(), [True, False]),
    "day": (pa.date32(), [datetime.date(2024, 2, 29), datetime.date(2024, 3, 1), datetime.date(1969, 12, 31)]),
}
NUMBERS = ["0", "1", "2", "-3", "0.1", "2.5", "2.00", "1e9", "NULL"]
TEXTS = ["'DE'", "'FR'", "'d_e'", "'Å'", r"'it\'s'", "NULL"]
DAYS = ["'2024-02-29'", "DATE '2024-03-01'", "'1970-01-01'"]
COMPARISONS = ["=", "!=", "<>", "<", "<=", ">", ">=", "<=>"]


def number(rng, depth=0):
    if depth < 2 and rng.random() < 0.3:
        return f"({number(rng, depth + 1)} {rng.choice('+-*/%')} {rng.choice(['small', '2', '0', '-3'])})"
    return rng.choice(["small", "price"])


def simple_test(rng):
    negation = rng.choice(["", "NOT "])
    comparison = rng.choice(COMPARISONS)
    choices = [
        f"{number(rng)} {comparison} {rng.choice([*NUMBERS, number(rng)])}",
        f"{rng.choice(NUMBERS)} {comparison} {rng.choice(['qty', 'tax', 'price'])}",
        f"qty {comparison} {rng.choice(['9007199254740992', '9007199254740993', 'small'])}",
        f"{rng.choice(['qty', 'tax', 'price'])} {negation}IN ({', '.join(rng.sample(NUMBERS, 3))})",
        f"{rng.choice(['qty', 'tax'])} {negation}BETWEEN {rng.choice(NUMBERS)} AND {rng.choice(NUMBERS)}",
        f"country {comparison} {rng.choice(TEXTS)}",
        f"country {negation}IN ({', '.join(rng.sample(TEXTS, 2))})",
        f"country {negation}{rng.choice(['LIKE', 'ILIKE'])} '{rng.choice(['D%', '_', 'd!_e', '%!%'])}' ESCAPE '!'",
        f"day {comparison} {rng.choice(DAYS)}",
        f"{rng.choice(list(VALUES))} IS {negation}NULL",
        rng.choice(["member", "member = false", f"member IS {negation}TRUE"]),
    ]
    return rng.choice(choices)


def condition(rng, depth=0):
    if depth == 3 or rng.random() < 0.35:
        return simple_test(rng)
    if rng.random() < 0.25:
        return f"NOT ({condition(rng, depth + 1)})"
    return f"({condition(rng, depth + 1)} {rng.choice(['AND', 'OR'])} {condition(rng, depth + 1)})"


@pytest.fixture(scope="module")
def table():
    """Each row's one item is its number. It is sorted by `qty`, so that row groups can be passed over."""
    rng = random.Random(0)
    columns = {
        name: pa.array([rng.choice([*values, None]) for _ in range(ROWS)], kind)
        for name, (kind, values) in VALUES.items()
    }
    return pa.table(columns).sort_by("qty").append_column("items", pa.array([[row] for row in range(ROWS)]))


@pytest.fixture(scope="module")
def selected_by_spark(spark, table):
    rng = random.Random(1)
    conditions = list(dict.fromkeys(condition(rng) for _ in range(250)))
    before = spark.conf.get("spark.sql.ansi.enabled")
    # Otherwise a division by zero ends the query.
    spark.conf.set("spark.sql.ansi.enabled", "false")
    try:
        truths = spark_frame(spark, table).selectExpr(*conditions).collect()
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)
    return {text: [row for row in range(ROWS) if truths[row][place]] for place, text in enumerate(conditions)}


def selected_by_rps(rps, path, text, *flags):
    patterns = rps.ok("top", path, "--where", text, "-n", ROWS, *flags).patterns
    return sorted(int(pattern["items"][0]) for pattern in patterns)


def test_the_conditions_are_worth_testing(selected_by_spark):
    assert sum(0 < len(rows) < ROWS for rows in selected_by_spark.values()) > 180


@pytest.mark.parametrize("kind", ["arrow", "dicts"])
def test_tables_in_python(table, selected_by_spark, kind):
    table = table.append_column("row", table["items"].combine_chunks().flatten())
    table = table.drop_columns("items").append_column("items", pa.array([["any"]] * ROWS))
    for text, expected in selected_by_spark.items():
        found = rows_containing(table if kind == "arrow" else table.to_pylist(), ["any"], where=text)
        assert [row["row"] for row in (found.to_pylist() if kind == "arrow" else found)] == expected, text


@pytest.mark.parametrize("format", ["parquet", "csv", "jsonl"])
def test_files(rps, table, selected_by_spark, engine, format):
    path = f"in.{format}"
    if format == "parquet":
        pa.parquet.write_table(table, path, row_group_size=10)
    elif format == "csv":
        pa.csv.write_csv(table.drop_columns("items").append_column("items", [[f"[{n}]" for n in range(ROWS)]]), path)
    else:
        Path(path).write_text("".join(json.dumps(row, default=str) + "\n" for row in table.to_pylist()))
    count = 3 if "spark" in engine else len(selected_by_spark)
    for text, expected in list(selected_by_spark.items())[:count]:
        assert selected_by_rps(rps, path, text, *engine) == expected, text


@pytest.mark.slow
def test_what_is_pushed_down_to_spark_loses_no_row(spark, table, selected_by_spark, tmp_path):
    pa.parquet.write_table(table, tmp_path / "in.parquet", row_group_size=10)
    frame = spark.read.parquet(str(tmp_path / "in.parquet"))
    pushed = 0
    for text, expected in list(selected_by_spark.items())[:60]:
        source = replace(frame_source(frame, InputSchema.of(where=text)), pushes_down=True)
        left = {row[0][0] for row in with_pushdown(source).scans[0].frame.collect()}
        assert left >= set(expected), text
        pushed += len(left) < ROWS
    assert pushed > 10


@pytest.mark.parametrize(
    "where", ["tax % 0.05 = 0", "tax / 3 >= 0.1", "tax % 2 = -1.25", "1 / tax = 2.5", "tax / 0 IS NULL"]
)
def test_decimals_are_divided_exactly(spark, where):
    taxes = [Decimal(text) for text in ("0.30", "0.15", "0.16", "0.40", "-7.25", "0.00")]
    rows = pa.table({"items": [[place] for place in range(6)], "tax": pa.array(taxes, pa.decimal128(6, 2))})
    with with_settings(spark, {"spark.sql.ansi.enabled": "false"}):
        expected = [row.items[0] for row in spark_frame(spark, rows).where(where).collect()]
    assert sorted(items[0] for items in top_patterns(rows, where=where)["items"]) == sorted(expected) != []
