"""What Spark's catalog says of a table. A name is always a parameter, never part of the statement."""

from pyspark.sql import SparkSession


def described(spark: SparkSession, table: str) -> dict[str, str]:
    """Among others its `Provider`, `Location` and `Table Properties`."""
    rows = spark.sql("DESCRIBE TABLE EXTENDED IDENTIFIER(:table)", {"table": table}).collect()
    details = next((index for index, row in enumerate(rows) if row[0] == "# Detailed Table Information"), 0)
    return {row[0]: row[1] for row in rows[details:]}


def delta_table_at(path: str) -> str:
    """The name by which the catalog knows a Delta folder."""
    return "delta.`" + path.replace("`", "``") + "`"
