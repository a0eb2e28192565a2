"""Times as files spell them, as seconds since 1970. Day and month are never told apart by luck."""

import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.timing import EPOCH_UNITS
from rps_spark.options.zones import local_seconds
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.values.conventions import Conventions
from rps_spark.values.dates import parse_dates, with_year_first
from rps_spark.values.durations import typed_seconds, written_seconds
from rps_spark.values.items import as_strings
from rps_spark.values.numbers import is_number, parse_numbers
from rps_spark.values.vocabulary import Problems, as_text, is_text, matching, trimmed, why_nul

# By how many seconds clocks go back.
_CLOCK_CHANGES = (3600, 1800)
_CELLS_TRIED = 20
_ZONE_OF_NO_PLACE = "Etc/GMT+12"


class Times(NamedTuple):
    """A column of times as seconds, with NaN in the rows that have a problem."""

    values: Floats
    on_calendar: bool
    """Whether they were dates rather than plain numbers."""
    problems: Problems


def to_times(column: pa.Array, name: str, conventions: Conventions, is_order: bool = False) -> Times:
    """Read a column of times, and say for each row that has none why not."""
    values, on_calendar = time_values(column, name, conventions, is_order)
    bad = np.flatnonzero(~np.isfinite(values))
    written = column.take(bad).to_pylist()
    problems = {row: _why_no_time(name, text) for row, text in zip(bad.tolist(), written, strict=True)}
    return Times(values, on_calendar, problems)


def time_values(column: pa.Array, name: str, conventions: Conventions, is_order: bool = False) -> tuple[Floats, bool]:
    """Read dates, timestamps, numbers or text as seconds, with NaN for none. Also tell whether they were dates.

    Numbers stay as they are unless given a unit. A time of day or a length of time can order the lines of a group,
    though it cannot date them.
    """
    kind = column.type
    if is_order and (pa.types.is_time(kind) or pa.types.is_duration(kind)):
        return typed_seconds(column), False
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _seconds(column, conventions.time_zone), True
    if is_number(kind) and "%" in (conventions.time_format or ""):
        column = column.cast(pa.string())
    elif is_number(kind) or pa.types.is_null(kind):
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return _in_seconds(numbers, conventions), False
    elif not is_text(kind):
        raise InputError(f"column {name!r} must hold times or numbers, but its type is {kind}. Name another column.")
    encoded = column.dictionary_encode(null_encoding="encode")
    text = trimmed(as_text(encoded.dictionary)[0])
    distinct, on_calendar = _parse(text, conventions)
    if is_order and not np.isfinite(distinct).any():
        distinct = written_seconds(text)
    return distinct[encoded.indices.to_numpy()], on_calendar


def lost_in_rounding(column: pa.Array) -> Ints:
    """Return what long ids and nanoseconds lose as floats. It orders those that round to the same float."""
    if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
        return np.fmod(column.cast(pa.int64()).fill_null(0).to_numpy(), 1000)
    if pa.types.is_integer(column.type):
        whole = column.cast(pa.int64(), safe=False).fill_null(0).to_numpy()
        with np.errstate(invalid="ignore"):
            return whole - whole.astype(np.float64).astype(np.int64)
    lost = np.zeros(len(column), np.int64)
    if is_text(column.type) or pa.types.is_decimal(column.type):
        text = as_strings(column, "", {})
        is_long = matching(text, r"^(\d{16,18}|[1-8]\d{18})$")
        lost[is_long] = lost_in_rounding(text.filter(is_long).cast(pa.int64()))
        is_fine = matching(text, r"[.,]\d{7}")
        parts = pc.extract_regex(
            text.filter(is_fine), r"(?::\d\d[.,]\d{6}(?P<nanoseconds>\d{1,3})|[.,](?P<all>\d{1,9}))"
        )
        for group, digits in (("nanoseconds", 3), ("all", 9)):
            lost[is_fine] += pc.utf8_rpad(pc.struct_field(parts, group), digits, "0").cast(pa.int64()).to_numpy()
    return lost


def repeated_hour_doubts(column: pa.Array, times: Floats, name: str, conventions: Conventions) -> tuple[str, ...]:
    """Warn if a cell of `column` names no zone, and a time that clocks showed twice. `times` are its seconds."""
    zone = conventions.time_zone
    if zone == "UTC":
        return ()
    local = local_seconds(times, zone)
    comes_again = [np.abs(local_seconds(times + shift, zone) - local) < 1 for shift in _CLOCK_CHANGES]
    rows = np.flatnonzero(np.any(comes_again, axis=0))
    if len(rows):
        # A cell that names its zone is the same instant wherever it is read.
        elsewhere, _ = time_values(
            column.take(rows), name, conventions._replace(time_zone=_ZONE_OF_NO_PLACE), is_order=True
        )
        rows = rows[elsewhere != times[rows]]
    if not len(rows):
        return ()
    hour = str(np.datetime64(int(local[rows].min()), "s").astype("datetime64[h]")).replace("T", " ")
    return (
        f"some times in {name!r} are ambiguous: they lie in the hour from {hour}:00, which came twice in {zone} when "
        "the clocks went back. They count as the first, which may cut sessions and misorder lines. Write times in "
        "UTC, or with their offset.",
    )


def _why_no_time(name: str, written: object) -> str:
    if isinstance(written, bytes):
        written = written.decode(errors="backslashreplace")
    if written in (None, ""):
        return f"it has no value in {name!r}"
    if "\0" in str(written):
        return why_nul(str(written).encode())
    if re.match(r"\d\d?:\d\d[\d:. APMapm]*$", str(written)):
        return f"{written!r} in {name!r} is a time of day with no date. Use a column that has both"
    return (
        f"{written!r} in {name!r} cannot be read as a time. Say how times are written with {option('time_format')} "
        "(day-first, month-first, or a pattern such as %d.%m.%y)"
    )


def _in_seconds(numbers: Floats, conventions: Conventions) -> Floats:
    per_second, start = EPOCH_UNITS.get(conventions.time_format or "", (1, 0))
    return (numbers - start) / per_second


def _seconds(stamps: pa.Array, zone: str) -> Floats:
    """Return dates or timestamps as seconds since 1970. Those with no zone of their own are in `zone`."""
    has_zone = pa.types.is_timestamp(stamps.type) and stamps.type.tz is not None
    stamps = stamps.cast(pa.timestamp("us", "UTC" if has_zone else None), safe=False)
    if not has_zone and zone != "UTC":
        stamps = pc.assume_timezone(stamps, zone, ambiguous="earliest", nonexistent="latest")
    return stamps.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / 1e6


def _parse(text: pa.Array, conventions: Conventions) -> tuple[Floats, bool]:
    """Read text as seconds, and tell whether it held dates."""
    pattern = conventions.time_format or ""
    if "%" in pattern:
        zone = "UTC" if "%z" in pattern.lower() else conventions.time_zone
        return _by_pattern(text, pattern, zone), True
    try:
        return _in_seconds(text.cast(pa.float64()).to_numpy(zero_copy_only=False), conventions), False
    except pa.ArrowInvalid:
        dates = _date_seconds(text, conventions)
    # Numbers among dates are bad rows: the two have no common scale.
    if np.isfinite(dates).any():
        return dates, True
    return _in_seconds(parse_numbers(text, conventions.decimal), conventions), False


def _date_seconds(text: pa.Array, conventions: Conventions) -> Floats:
    """Read written dates as seconds since 1970, to the microsecond, with NaN for other text."""
    text = with_year_first(text, conventions.day_order)
    # Arrow reads a column of nothing but ISO 8601 ten times as fast.
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            # A failure is slow, so a few cells go first.
            text[:_CELLS_TRIED].cast(pa.timestamp("us", zone))
            return _seconds(text.cast(pa.timestamp("us", zone)), conventions.time_zone)
    seconds, fractions, offsets = parse_dates(text, conventions.day_order)
    microseconds = pc.utf8_rpad(pc.utf8_slice_codeunits(fractions, 0, 6), 6, "0").cast(pa.int64()).to_numpy()
    ticks = (np.nan_to_num(seconds) - np.nan_to_num(offsets)).astype(np.int64) * 10**6 + microseconds
    stamps = pa.array(ticks, pa.timestamp("us"), mask=np.isnan(seconds))
    return np.where(np.isnan(offsets), _seconds(stamps, conventions.time_zone), _seconds(stamps, "UTC"))


def _by_pattern(text: pa.Array, pattern: str, zone: str) -> Floats:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            stamps = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=True)
    except ValueError as error:
        raise InputError(f"{option('time_format', pattern)} is no valid strptime pattern: {error}.") from None
    return _seconds(pa.array(stamps.dt.tz_localize(None)), zone)
