"""What Spark's catalog says of a table."""

import re
from collections.abc import Iterable
from typing import Literal

from pyspark.sql import DataFrame, Row, SparkSession

from rps_spark.spark.resources import chosen_setting


def described(spark: SparkSession, table: str) -> dict[str, str]:
    """Return a table's details, among them its `Provider`, `Location` and `Table Properties`."""
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {_quoted(table)}").collect()
    details = next((index for index, row in enumerate(rows) if row[0] == "# Detailed Table Information"), 0)
    return {row[0]: row[1] for row in rows[details:]}


def refresh(spark: SparkSession, table: str) -> None:
    """Make the catalog look at a table afresh. For Iceberg, `catalog.refreshTable` does not."""
    spark.sql(f"REFRESH TABLE {_quoted(table)}")


def delta_history(spark: SparkSession, table: str, count: int) -> list[Row]:
    """Return a table's latest commits, the newest first."""
    return spark.sql(f"DESCRIBE HISTORY {_quoted(table)} LIMIT {count}").collect()


def delta_id(spark: SparkSession, table: str) -> str:
    return str(spark.sql(f"DESCRIBE DETAIL {_quoted(table)}").collect()[0].id)


def table_as_of(spark: SparkSession, table: str, kind: Literal["VERSION", "TIMESTAMP"], value: str) -> DataFrame:
    literal = value if value.isdigit() else "'" + re.sub(r"['\\]", r"\\\g<0>", value) + "'"
    return spark.sql(f"SELECT * FROM {_quoted(table)} {kind} AS OF {literal}")


def delta_table_at(spark: SparkSession, path: str) -> str:
    """Return the name by which Spark knows a Delta folder, even while an Iceberg catalog is the current one."""
    current = chosen_setting(spark, f"spark.sql.catalog.{spark.catalog.currentCatalog()}") or ""
    catalog = ["spark_catalog"] if "iceberg" in current else []
    return _joined([*catalog, "delta", path])


def _quoted(table: str) -> str:
    """Quote a table's name so that it stays a name in a statement. Delta's parser takes none as a parameter."""
    parts = re.findall(r"`((?:[^`]|``)*)`|([^.]+)", table)
    return _joined(quoted.replace("``", "`") or plain.strip() for quoted, plain in parts)


def _joined(parts: Iterable[str]) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)
