"""Hand a condition's bounds to Spark as column expressions, so that Parquet, Delta and Iceberg can skip data."""

import math
import operator
import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from rps_spark.conditions.bounds import IS_NOT_NULL, IS_NULL, AllOf, AnyOf, Bound, Bounds, bounds_of
from rps_spark.options.periods import DAY, HOUR
from rps_spark.options.timing import EPOCH_UNITS
from rps_spark.options.zones import local_seconds
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.sources.scans import Scan, Source
from rps_spark.values.conventions import Conventions
from rps_spark.values.numbers import is_number

_COMPARISONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# Spark plans a larger filter slowly, and may run out of stack.
_MOST_BOUNDS = 200


def with_pushdown(source: Source) -> Source:
    """Return the source without rows that surely fail its condition. Executors still test those that are left."""
    if source.schema.condition is None or not source.pushes_down:
        return source
    scans = (_filtered(scan, source.schema) if scan.layout.kind == "columns" else scan for scan in source.scans)
    return replace(source, scans=tuple(scans))


def _filtered(scan: Scan, schema: InputSchema) -> Scan:
    assert schema.condition
    struct = scan.schema()
    stored = {
        wanted: scan.layout.columns.index(name)
        for wanted, name in find_columns(struct.names, schema, scan.layout.name).side
        if name in scan.layout.columns and _is_comparable(scan, name)
    }
    types = {wanted: struct.field(number).type for wanted, number in stored.items()}
    bounds = bounds_of(schema.condition, types, schema.conventions())
    if bounds is None or _count(bounds) > _MOST_BOUNDS:
        return scan

    def as_column(part: Bounds) -> Column:
        if isinstance(part, AllOf | AnyOf):
            return reduce(operator.and_ if isinstance(part, AllOf) else operator.or_, map(as_column, part.parts))
        assert part
        number = stored[part.column]
        is_in_nanoseconds = scan.layout.columns[number] in scan.layout.own_types
        return _test(F.col(scan.frame.columns[number]), part, is_in_nanoseconds)

    return scan._replace(frame=scan.frame.where(as_column(bounds)))


def _is_comparable(scan: Scan, name: str) -> bool:
    """Tell whether Spark has a column under its own type, or else as the nanoseconds of a timestamp."""
    own_type = scan.layout.own_types.get(name)
    return own_type is None or pa.types.is_timestamp(own_type)


def _count(bounds: Bounds) -> int:
    return sum(map(_count, bounds.parts)) if isinstance(bounds, AllOf | AnyOf) else 1


def _test(column: Column, bound: Bound, is_in_nanoseconds: bool) -> Column:
    if bound.operator == IS_NULL:
        return column.isNull()
    if bound.operator == IS_NOT_NULL:
        return column.isNotNull()
    lowest, highest = _around(bound.value)
    if lowest == highest:
        return _COMPARISONS[bound.operator](column, _literal(bound.value, is_in_nanoseconds))
    from_lowest = column >= _literal(lowest, is_in_nanoseconds)
    to_highest = column <= _literal(highest, is_in_nanoseconds)
    widened = {"=": from_lowest & to_highest, "!=": column.isNotNull()}
    return widened.get(bound.operator, to_highest if "<" in bound.operator else from_lowest)


def _around(value: Any) -> tuple[Any, Any]:
    """Return the nearest values on either side by which Spark skips Parquet's row groups rightly.

    It cuts a time to milliseconds for a column of those, and takes -0.0 to lie below 0.
    """
    if isinstance(value, datetime) and (excess := value.microsecond % 1000):
        return value - timedelta(microseconds=excess), value + timedelta(microseconds=1000 - excess)
    if isinstance(value, float) and value == 0:
        return -sys.float_info.min, sys.float_info.min
    return value, value


def _literal(value: Any, is_in_nanoseconds: bool) -> Column:
    if not isinstance(value, datetime):
        return F.lit(value)
    since_1970 = (value if value.tzinfo else value.replace(tzinfo=UTC)) - datetime(1970, 1, 1, tzinfo=UTC)
    microseconds = since_1970 // timedelta(microseconds=1)
    if is_in_nanoseconds:
        return F.lit(min(max(1000 * microseconds, -(2**63)), 2**63 - 1))
    # pyspark would take a time with no zone for one in the driver's.
    return F.timestamp_micros(F.lit(microseconds)) if value.tzinfo else F.lit(value.isoformat()).cast("timestamp_ntz")


def within_spans(source: Source, spans: Sequence[tuple[float | None, float]]) -> Source:
    """Return a table without lines whose times surely lie in none of some spans. Those with no time stay."""
    (scan,) = source.scans
    schema = source.schema
    struct = scan.schema()
    name = find_columns(struct.names, schema, scan.layout.name).time
    if scan.layout.kind != "columns" or name not in scan.layout.columns:
        return source
    number = scan.layout.columns.index(name)
    as_value: Any = partial(_as_stored_time, kind=struct.field(number).type, conventions=schema.conventions(name))
    if as_value(0.0, is_end=False) is None:
        return source
    if len(spans) > _MOST_BOUNDS // 2:
        spans = [(spans[0][0], spans[-1][1])]
    times = F.col(scan.frame.columns[number])
    passes = times.isNull()
    for start, end in spans:
        is_before_end = times < as_value(end, is_end=True)
        passes |= is_before_end if start is None else is_before_end & (times >= as_value(start, is_end=False))
    return replace(source, scans=(scan._replace(frame=scan.frame.where(passes)),))


def _as_stored_time(time: float, is_end: bool, kind: pa.DataType, conventions: Conventions) -> Column | None:
    """Return a time as a column of this type holds it, or a little further out. None if it is not in time's order."""
    outwards = math.ceil if is_end else math.floor
    if pa.types.is_timestamp(kind) and kind.tz:
        return F.timestamp_micros(F.lit(outwards(time * 1e6)))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        # Where clocks change, a reading may stand for a time on either side.
        shifts = np.array([-2 * HOUR, 0, 2 * HOUR])
        readings = local_seconds(time + shifts, conventions.time_zone) - shifts
        local = readings.max() if is_end else readings.min()
        if pa.types.is_date(kind):
            return F.date_from_unix_date(F.lit(outwards(local / DAY)))
        return F.lit(str(np.datetime64(outwards(local), "s"))).cast("timestamp_ntz")
    if not is_number(kind) or "%" in (conventions.time_format or ""):
        return None
    per_second, start = EPOCH_UNITS.get(conventions.time_format or "", (1, 0))
    return F.lit(outwards(time * per_second + start))
