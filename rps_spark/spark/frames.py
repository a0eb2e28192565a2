"""A user's DataFrame as a source. Column mistakes are found here, before any job starts."""

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, BinaryType, MapType, NumericType, StringType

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
    frame = frame.select(*(column(each).alias(f"c{index}") for index, each in enumerate(used)), *places)
    source = Source(frame, Feed("columns", name, columns=tuple(used)), reading)
    (check_lines if reading.group_by else decode)(TableChunk(Origin(name), source.schema().empty_table()), reading)
    return source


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


def array_columns(df: DataFrame, reading: Reading) -> Column:
    """A row's instance as a struct, with strings for items: pandas would round large ids beside a null."""
    frame_source(df, reading)
    columns = find_columns(df.columns, reading, "the DataFrame")
    name = columns.sequence or columns.items or "".join(columns.utilities[:1])
    kind = df.schema[name].dataType if name and not columns.group_by else None
    if isinstance(kind, MapType):
        items, utilities = F.map_keys(column(name)), F.map_values(column(name))
        return F.struct(items.cast("array<string>").alias("items"), utilities.cast("array<double>").alias("utilities"))
    if not isinstance(kind, ArrayType) or len(columns.utilities) > 1:
        raise InputError("a column of arrays or maps is wanted here. For a long table, call group_rows first.")
    strings = "array<array<string>>" if isinstance(kind.elementType, ArrayType) else "array<string>"
    fields = [column(name).cast(strings).alias("sequence" if columns.sequence else "items")]
    for utility in columns.utilities:
        amounts = column(utility)
        if isinstance(df.schema[utility].dataType, MapType):
            amounts = F.transform(column(name), lambda item: F.try_element_at(column(columns.utilities[0]), item))
        fields.append(amounts.cast("array<double>").alias("utilities"))
    return F.struct(*fields)
