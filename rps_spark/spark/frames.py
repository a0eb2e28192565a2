"""A user's DataFrame as a source. Column mistakes are found here, before any job starts."""

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import BinaryType, NumericType, StringType

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Origin, TableChunk
from rps_spark.formats.columns import find_columns, listed
from rps_spark.formats.decode import decode
from rps_spark.formats.long_tables import check_lines
from rps_spark.formats.reading import TEXT_FORMATS, Reading
from rps_spark.spark.feeds import PLACE_COLUMNS, STAMP, Feed
from rps_spark.spark.passes import Source


def column(name: str) -> Column:
    """By its plain name, whatever dots or backticks that holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def frame_source(frame: DataFrame, reading: Reading, name: str = "the DataFrame") -> Source:
    """Typed columns; or, with a text format or `jsonl`, a record in each row of the column `value`."""
    if not hasattr(frame, "mapInArrow"):
        raise InputError(
            f"a Spark DataFrame is wanted, not a {type(frame).__name__}. For other data use PatternSampler."
        )
    places = [place for place in PLACE_COLUMNS if place in frame.columns]
    names = [name for name in frame.columns if name not in places]
    if reading.format in (*TEXT_FORMATS, "jsonl"):
        return _message_source(frame, names, places, reading, name)
    used = find_columns(names, reading, name).used
    if reading.id_col:
        frame, used = frame.withColumn(reading.id_col, F.lit(0)), [*used, reading.id_col]
    frame = frame.select(*map(column, used), *places)
    no_rows = TableChunk(Origin(name), to_arrow_schema(frame.drop(*places).schema).empty_table())
    (check_lines if reading.group_by else decode)(no_rows, reading)
    return Source(frame, Feed("columns", name), reading)


def _message_source(frame: DataFrame, names: list[str], places: list[str], reading: Reading, name: str) -> Source:
    value = names[0] if len(names) == 1 else "value"
    if value not in names or not isinstance(frame.schema[value].dataType, StringType | BinaryType):
        raise InputError(
            f"{name}: --format {reading.format} reads text from a column 'value'. The columns are {listed(names)}. "
            "To read typed columns, leave the format out."
        )
    # A message is one record, whatever line breaks it holds. Latin-1 carries any bytes through unchanged.
    raw = F.coalesce(column(value).cast("binary"), F.lit(b""))
    has_breaks = F.contains(raw, F.lit(b"\n")) | F.contains(raw, F.lit(b"\r"))
    one_line = F.encode(F.translate(F.decode(raw, "ISO-8859-1"), "\r\n", "  "), "ISO-8859-1")
    columns = [F.when(has_breaks, one_line).otherwise(raw).alias("value")]
    if reading.time_col in names:
        stamp = column(reading.time_col)
        if not isinstance(frame.schema[reading.time_col].dataType, NumericType | StringType):
            # pandas would get it in the session's zone, with the zone taken off.
            stamp = F.concat(F.date_format(stamp, "yyyy-MM-dd HH:mm:ss.SSSSSS"), F.date_format(stamp, "xxx"))
        columns.append(stamp.alias(STAMP))
    source = Source(frame.select(*columns, *places), Feed("lines", name), reading)
    return replace(source, feed=replace(source.feed, number_place="offset {}"))
