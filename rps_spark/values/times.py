"""Times as files spell them, as seconds since 1970. Day and month are never told apart by luck."""

import re
import warnings
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.timing import DAY_ORDERS, EPOCH_UNITS
from rps_spark.options.zones import local_seconds
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.durations import typed_seconds, written_seconds
from rps_spark.values.numbers import is_number, parse_numbers
from rps_spark.values.vocabulary import Problems, as_text, flags, is_text, trimmed, why_nul

# 21-07-2015 or 7/21/15, but not 21-07-15, which is as likely to start with its year.
_YEAR_LAST = r"^(?P<first>\d{1,2})(?:[-/.](?P<second>\d{1,2})[-/.] ?(?P<year>\d{4})|"
_YEAR_LAST += r"[/.](?P<short>\d{1,2})[/.](?P<yy>\d\d))(?P<rest>$|[T ,].*$)"
_YEAR_FIRST = r"^\d{4}[-/.](0?[1-9]|1[0-2])[-/.]\d{1,2}($|[T ,])|^\d{8}T\d{4}"
_ZONE = r"^(?P<local>.*\d:\d\d[\d:.,]*(?: ?[AaPp][Mm])?|\d{8}T\d+) ?"
_ZONE += r"(?:Z|UTC|GMT|(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)$"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_MONTH = rf"(?i)^([a-z]+,? )?(\d\d?[a-z]*[- ]{_MONTH}[-., ]+\d\d|{_MONTH}\.? +\d\d?[a-z]*,? \d{{4}})"
_KNOWN_WORDS = rf"(?i){_MONTH}|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\d(st|nd|rd|th|t)|[ap]m\b"
# Years of two digits below this lie after 2000, as for strptime.
_FIRST_SHORT_YEAR = 69
# By how many seconds clocks go back.
_CLOCK_CHANGES = (3600, 1800)
_ZONE_OF_NO_PLACE = "Etc/GMT+12"


class Times(NamedTuple):
    """A column of times as seconds, with NaN in the rows that have a problem."""

    values: Floats
    on_calendar: bool
    """Whether they were dates rather than plain numbers."""
    problems: Problems


def to_times(column: pa.Array, name: str, schema: InputSchema, is_order: bool = False) -> Times:
    """Read a column of times, and say for each row that has none why not."""
    values, on_calendar = time_values(column, name, schema, is_order)
    bad = np.flatnonzero(~np.isfinite(values))
    written = column.take(bad).to_pylist()
    problems = {row: _why_no_time(name, text) for row, text in zip(bad.tolist(), written, strict=True)}
    return Times(values, on_calendar, problems)


def time_values(column: pa.Array, name: str, schema: InputSchema, is_order: bool = False) -> tuple[Floats, bool]:
    """Read dates, timestamps, numbers or text as seconds, with NaN for none. Also tell whether they were dates.

    Numbers stay as they are unless given a unit. A time of day or a length of time can order the lines of a group,
    though it cannot date them.
    """
    kind = column.type
    if is_order and (pa.types.is_time(kind) or pa.types.is_duration(kind)):
        return typed_seconds(column), False
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _seconds(column, schema.timing.time_zone), True
    if is_number(kind) and "%" in (schema.timing.time_format or ""):
        column = column.cast(pa.string())
    elif is_number(kind) or pa.types.is_null(kind):
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return _in_seconds(numbers, schema), False
    elif not is_text(kind):
        raise InputError(f"column {name!r} must hold times or numbers, but its type is {kind}. Name another column.")
    encoded = column.dictionary_encode(null_encoding="encode")
    text = trimmed(as_text(encoded.dictionary)[0])
    distinct, on_calendar = _parse(text, schema)
    if is_order and not np.isfinite(distinct).any():
        distinct = written_seconds(text)
    return distinct[encoded.indices.to_numpy()], on_calendar


def repeated_hour_doubts(column: pa.Array, times: Floats, name: str, schema: InputSchema) -> tuple[str, ...]:
    """Warn if a cell of `column` names no zone, and a time that clocks showed twice. `times` are its seconds."""
    zone = schema.timing.time_zone
    if zone == "UTC":
        return ()
    local = local_seconds(times, zone)
    comes_again = [np.abs(local_seconds(times + shift, zone) - local) < 1 for shift in _CLOCK_CHANGES]
    rows = np.flatnonzero(np.any(comes_again, axis=0))
    if len(rows):
        # A cell that names its zone is the same instant wherever it is read.
        elsewhere, _ = time_values(column.take(rows), name, schema.changed(time_zone=_ZONE_OF_NO_PLACE), is_order=True)
        rows = rows[elsewhere != times[rows]]
    if not len(rows):
        return ()
    hour = str(np.datetime64(int(local[rows].min()), "s").astype("datetime64[h]")).replace("T", " ")
    return (
        f"some times in {name!r} are ambiguous: they lie in the hour from {hour}:00, which came twice in {zone} when "
        "the clocks went back. They count as the first, which may cut sessions and misorder lines. Write times in "
        "UTC, or with their offset.",
    )


def why_too_far_ahead(seconds: float, harm: str, time: float, schema: InputSchema) -> str:
    """Say that a time lies more than so many seconds ahead of the clock, and what would allow it."""
    lead = schema.timing.max_future or timedelta(seconds=round(seconds))
    advice = _unit_advice(time, schema) or f" (if it is a local time, give {option('time_zone')})"
    return f"its time lies further ahead than {option('max_future')} allows ({lead}), and would {harm}{advice}"


def _unit_advice(time: float, schema: InputSchema) -> str:
    """Name the unit in which a number that is far in the future as seconds would be a time of these years, if any."""
    for unit in ("milliseconds", "microseconds", "nanoseconds"):
        per_second, _ = EPOCH_UNITS[unit]
        if 1e8 < time / per_second < 1e10 and not schema.timing.time_format:
            return f" (for {unit} since 1970, give {option('time_format', unit)})"
    return ""


def day_and_month(text: pa.Array) -> tuple[Ints, Ints]:
    """Return the two leading fields of dates that end in their year, in written order; 0 for other text."""
    parts = pc.extract_regex(text, _YEAR_LAST)
    # The second field is called "short" before a year of two digits, and only one of the two matches.
    return _digits(parts, "first"), _digits(parts, "second") + _digits(parts, "short")


def _digits(parts: pa.StructArray, name: str) -> Ints:
    """Return a group of a regular expression as numbers, with 0 where it did not match."""
    return pc.utf8_lpad(pc.struct_field(parts, name).fill_null(""), 1, "0").cast(pa.int64()).to_numpy()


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


def _in_seconds(numbers: Floats, schema: InputSchema) -> Floats:
    per_second, start = EPOCH_UNITS.get(schema.timing.time_format or "", (1, 0))
    return (numbers - start) / per_second


def _seconds(stamps: pa.Array, zone: str) -> Floats:
    """Return dates or timestamps as seconds since 1970. Those with no zone of their own are in `zone`."""
    has_zone = pa.types.is_timestamp(stamps.type) and stamps.type.tz is not None
    stamps = stamps.cast(pa.timestamp("us", "UTC" if has_zone else None), safe=False)
    if not has_zone and zone != "UTC":
        stamps = pc.assume_timezone(stamps, zone, ambiguous="earliest", nonexistent="latest")
    return stamps.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / 1e6


def _parse(text: pa.Array, schema: InputSchema) -> tuple[Floats, bool]:
    """Read text as seconds, and tell whether it held dates."""
    pattern = schema.timing.time_format or ""
    if "%" in pattern:
        zone = "UTC" if "%z" in pattern.lower() else schema.timing.time_zone
        return _with_pandas(text, pattern, zone), True
    try:
        return _in_seconds(text.cast(pa.float64()).to_numpy(zero_copy_only=False), schema), False
    except pa.ArrowInvalid:
        dates = _parse_dates(text, schema)
    # Numbers among dates are bad rows: the two have no common scale.
    if np.isfinite(dates).any():
        return dates, True
    return _in_seconds(parse_numbers(text, schema.syntax.decimal), schema), False


def _parse_dates(text: pa.Array, schema: InputSchema) -> Floats:
    """Read dates in any spelling that leaves no doubt, with NaN for other text."""
    text = _with_year_first(text, schema.timing.time_format)
    zoned = pc.extract_regex(text, _ZONE)
    local = pc.coalesce(pc.struct_field(zoned, "local"), text)
    # The general parser would ignore a zone it does not know, and fill in today for a missing date.
    dated = pc.or_(pc.match_substring_regex(local, _YEAR_FIRST), pc.match_substring_regex(local, _NAMED_MONTH))
    unknown = pc.match_substring_regex(pc.replace_substring_regex(local, _KNOWN_WORDS, ""), "[A-Za-z]")
    local = pc.if_else(pc.and_not(dated, unknown), local, None)

    has_zone = flags(zoned.is_valid())
    seconds = np.full(len(text), np.nan)
    for rows, zone in ((has_zone, "UTC"), (~has_zone, schema.timing.time_zone)):
        for pattern in ("ISO8601", "mixed"):
            left = rows & np.isnan(seconds) & flags(local.is_valid())
            if left.any():
                seconds[left] = _with_pandas(local.filter(left), pattern, zone)
    offsets = 3600 * _digits(zoned, "hours") + 60 * _digits(zoned, "minutes")
    is_west = flags(pc.equal(pc.struct_field(zoned, "sign"), "-"))
    return np.where(is_west, seconds + offsets, seconds - offsets)


def _with_year_first(text: pa.Array, day_order: str | None) -> pa.Array:
    """Rewrite dates that end in their year. With no `day_order`, one that is in doubt gets the invalid month 0."""
    parts = pc.extract_regex(text, _YEAR_LAST)
    if parts.null_count == len(parts):
        return text
    first, second = day_and_month(text)
    day, month = (second, first) if day_order == "month-first" else (first, second)
    if day_order not in DAY_ORDERS:
        month = np.where(day == month, month, 0)
    full_year = _digits(parts, "year")
    short_year = _digits(parts, "yy")
    century = np.where(short_year < _FIRST_SHORT_YEAR, 2000, 1900)
    year = np.where(full_year > 0, full_year, century + short_year)
    fields = [pc.utf8_lpad(pa.array(numbers).cast(pa.string()), 2, "0") for numbers in (year, month, day)]
    date = pc.binary_join_element_wise(*fields, "-")
    return pc.coalesce(pc.binary_join_element_wise(date, pc.struct_field(parts, "rest"), ""), text)


def _with_pandas(text: pa.Array, pattern: str, zone: str) -> Floats:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            stamps = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=True)
    except ValueError as error:
        raise InputError(f"{option('time_format', pattern)} is no valid strptime pattern: {error}.") from None
    return _seconds(pa.array(stamps.dt.tz_localize(None)), zone)
