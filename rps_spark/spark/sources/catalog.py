"""What Spark's catalog says of a table."""

import re
from collections.abc import Iterable

from pyspark.sql import Row, SparkSession

from rps_spark.spark.resources import chosen_setting


def described(spark: SparkSession, table: str) -> dict[str, str]:
    """Among others its `Provider`, `Location` and `Table Properties`."""
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {_quoted(table)}").collect()
    details = next((index for index, row in enumerate(rows) if row[0] == "# Detailed Table Information"), 0)
    return {row[0]: row[1] for row in rows[details:]}


def refresh(spark: SparkSession, table: str) -> None:
    """An Iceberg catalog remembers a table for a while, and `catalog.refreshTable` does not make it forget."""
    spark.sql(f"REFRESH TABLE {_quoted(table)}")


def delta_history(spark: SparkSession, table: str) -> list[Row]:
    return spark.sql(f"DESCRIBE HISTORY {_quoted(table)}").collect()


def delta_table_at(spark: SparkSession, path: str) -> str:
    """The name by which the catalog knows a Delta folder, even while an Iceberg catalog is the current one."""
    is_elsewhere = "iceberg" in (chosen_setting(spark, f"spark.sql.catalog.{spark.catalog.currentCatalog()}") or "")
    return _joined([*["spark_catalog"] * is_elsewhere, "delta", path])


def _quoted(table: str) -> str:
    """So that a name stays a name in a statement. Delta's parser does not take one as a parameter."""
    parts = re.findall(r"`((?:[^`]|``)*)`|([^.]+)", table)
    return _joined(quoted.replace("``", "`") or plain.strip() for quoted, plain in parts)


def _joined(parts: Iterable[str]) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)
