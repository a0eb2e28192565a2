"""A user's DataFrame as a source. Column mistakes are found here, before any job starts."""

from collections.abc import Iterable

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, BinaryType, DataType, NumericType, StringType, StructType, TimestampType

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.chunks import Origin, TableChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.long_tables import ItemType, check_lines
from rps_spark.reading.tables.sql_strings import padded_columns
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import listed
from rps_spark.schema.nested import Path, by_name
from rps_spark.spark.failures import REMOVED_ROW
from rps_spark.spark.sources.scans import PLACE_COLUMNS, STAMP, Scan, ScanLayout, Source

CHANGE_TYPE = "_change_type"
"""The column of a table's change feed that says what happened to a row."""


def column(name: str) -> Column:
    """Refer to a column by its plain name, whatever dots or backticks that holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def frame_source(frame: DataFrame, schema: InputSchema, name: str = "the DataFrame") -> Source:
    """Make a source of a frame's typed columns, or under a text format or `jsonl`, of its column `value`."""
    if not hasattr(frame, "mapInArrow"):
        raise InputError(
            f"a Spark DataFrame is wanted, not a {type(frame).__name__}. For other data use PatternSampler."
        )
    frame = _refusing_removals(frame, schema)
    if schema.format in (*TEXT_FORMATS, "jsonl"):
        return Source((_message_scan(frame, schema, name),), schema)
    scan = typed_scan(frame, schema, name)
    if not schema.shape.group_by:
        return Source((scan,), schema)
    lines = check_lines(TableChunk(Origin(name), scan.schema().empty_table()), schema)
    return Source((scan,), schema, item_type=ItemType(lines.table.column("item").type, name))


def _refusing_removals(frame: DataFrame, schema: InputSchema) -> DataFrame:
    """Have a change feed fail at a row that was taken away, unless the options show that such rows are meant."""
    if CHANGE_TYPE not in frame.columns or CHANGE_TYPE in schema.named_columns:
        return frame
    is_removal = F.lower(F.col(CHANGE_TYPE)).isin("delete", "update_preimage", "update_before")
    return frame.where(F.when(is_removal, F.raise_error(F.lit(REMOVED_ROW)).isNull()).otherwise(True))


def typed_scan(
    frame: DataFrame,
    schema: InputSchema,
    name: str,
    partitions: Iterable[str] = (),
    own_types: dict[str, pa.DataType] | None = None,
) -> Scan:
    """Select the columns in use, and refuse them at once if their types cannot be read."""
    places = [place for place in PLACE_COLUMNS if place in frame.columns]
    used = used_columns(frame, schema, name, partitions)
    stored = {each: value for each, value in used.items() if value is not None}
    frame = frame.select(*(value.alias(f"c{index}") for index, value in enumerate(stored.values())), *places)
    from_folders = tuple(sorted(used.keys() - stored.keys()))
    layout = ScanLayout("columns", name, columns=tuple(stored), partitions=from_folders, own_types=own_types or {})
    scan = Scan(frame, layout)
    no_lines, _ = passing_lines(TableChunk(Origin(name), scan.schema().empty_table()), schema)
    if schema.shape.group_by:
        check_lines(no_lines, schema)
    else:
        decode(no_lines, schema)
    return scan


def used_columns(
    frame: DataFrame, schema: InputSchema, name: str, partitions: Iterable[str] = ()
) -> dict[str, Column | None]:
    """Return the columns in use by their selected names, nested fields among them. A partition gives None."""
    own = [each for each in frame.columns if each not in PLACE_COLUMNS]
    nested = by_name(_paths(frame.schema))
    padded = padded_columns(frame.schema.jsonValue(), schema, name)

    def value(each: str) -> Column | None:
        if each in own:
            _check_unambiguous(each, own, name)
            found = _readable(column(each), frame.schema[each].dataType)
        elif path := nested.get(each):
            found = _field(column(path[0]), frame.schema[path[0]].dataType, path[1:])
        else:
            return None
        return F.rtrim(found) if each in padded else found

    selected = find_columns(own, schema, name, [*nested, *partitions]).selected
    return {each: value(before) for each, before in selected.items()}


def _readable(value: Column, kind: DataType) -> Column:
    """Turn intervals that have months into text, since pyspark does not carry them to Python."""
    if kind.typeName() == "yearmonthinterval":
        months = value.cast("interval month").cast("int")
        return F.concat(months.cast("string"), F.when(months == 1, " month").otherwise(" months"))
    return value.cast("string") if kind.typeName() == "interval" else value


def _check_unambiguous(wanted: str, own: list[str], source: str) -> None:
    twins = [name for name in own if name.lower() == wanted.lower()]
    if len(twins) > 1:
        raise InputError(f"{source}: Spark cannot tell the columns {listed(twins)} apart. Rename one of them.")


def _paths(kind: DataType, above: Path = ()) -> Iterable[Path]:
    while isinstance(kind, ArrayType):
        kind = kind.elementType
    for field in kind.fields if isinstance(kind, StructType) else ():
        path = (*above, field.name)
        yield path
        yield from _paths(field.dataType, path)


def _field(value: Column, kind: DataType, path: Path) -> Column:
    if not path:
        return value
    if isinstance(kind, ArrayType):
        return F.transform(value, lambda element: _field(element, kind.elementType, path))
    assert isinstance(kind, StructType)
    return _field(value.getField(path[0]), kind[path[0]].dataType, path[1:])


def _message_scan(frame: DataFrame, schema: InputSchema, name: str) -> Scan:
    places = [place for place in PLACE_COLUMNS if place in frame.columns]
    names = [each for each in frame.columns if each not in places]
    value = names[0] if len(names) == 1 else "value"
    if value not in names or not isinstance(frame.schema[value].dataType, StringType | BinaryType):
        raise InputError(
            f"{name}: {option('format', schema.format)} reads text from a column 'value'. The columns are "
            f"{listed(names)}. To read typed columns, leave the format out."
        )
    # A message is one record, whatever line breaks it holds. Latin-1 carries any bytes through unchanged.
    raw = F.coalesce(column(value).cast("binary"), F.lit(b""))
    has_breaks = F.contains(raw, F.lit(b"\n")) | F.contains(raw, F.lit(b"\r"))
    one_line = F.encode(F.translate(F.decode(raw, "ISO-8859-1"), "\r\n", "  "), "ISO-8859-1")
    columns = [F.when(has_breaks, one_line).otherwise(raw).alias("value")]
    if schema.timing.time_col in names:
        stamp = column(schema.timing.time_col)
        kind = frame.schema[schema.timing.time_col].dataType
        if isinstance(kind, TimestampType):
            # pandas would get it in the session's zone, with the zone taken off.
            stamp = in_utc(stamp)
        elif not isinstance(kind, NumericType):
            # A date or a TIMESTAMP_NTZ names no zone, and is read in --time-zone.
            stamp = stamp.cast("string")
        columns.append(stamp.alias(STAMP))
    return Scan(frame.select(*columns, *places), ScanLayout("lines", name, number_place="offset {}"))


def in_utc(instants: Column) -> Column:
    """Spell instants in UTC with no pattern, since Spark's legacy parser refuses those that have an offset."""
    clock = F.lit("1970-01-01").cast("timestamp_ntz") + F.expr("INTERVAL 1 MICROSECOND") * F.unix_micros(instants)
    return F.concat(clock.cast("string"), F.lit("Z"))
