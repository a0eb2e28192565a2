"""Lengths of time and times of day: as seconds, and in the one spelling that they have as items."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.values.vocabulary import flags, matching

DAY = 86_400
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    "(?:[ \N{NARROW NO-BREAK SPACE}]?(?P<half>[AaPp])[.]?[Mm][.]?)?"
)
"""Hours and minutes, with any seconds, and any AM or PM."""

_AMOUNT = r"[-+]?\d{1,12}(?:[.,]\d+)?"
# As pandas, Python, Postgres and DuckDB write them: 1 days, -1 days +23:00:00, 1 day, 2:03:04, 26:03:04.
_DAYS_AND_CLOCK = rf"^(?:(?P<days>[-+]?\d{{1,9}}) days?,? ?)?(?:(?P<sign>[-+]?){CLOCK})?$"
_ISO = (
    rf"^(?P<sign>-?)P(?:(?P<days>{_AMOUNT})D)?"
    rf"(?:T(?:(?P<hours>{_AMOUNT})H)?(?:(?P<minutes>{_AMOUNT})M)?(?:(?P<seconds>{_AMOUNT})S)?)?$"
)
# Spark's INTERVAL '1 02:03:04' DAY TO SECOND has a number for each unit from the first that it names.
_SQL = (
    rf"^INTERVAL '(?P<sign>-?)(?P<n0>{_AMOUNT})(?:[ :](?P<n1>{_AMOUNT}))?(?::(?P<n2>{_AMOUNT}))?"
    rf"(?::(?P<n3>{_AMOUNT}))?' (?P<unit>DAY|HOUR|MINUTE|SECOND)(?: TO [A-Z]+)?$"
)
_SQL_UNITS = pa.array(["DAY", "HOUR", "MINUTE", "SECOND"])
_SQL_SECONDS = np.array([DAY, 3600, 60, 1, 0, 0, 0])
# Up to so many seconds, a float holds every nanosecond.
_EXACT_NANOSECONDS = 1e6


def is_duration(values: pa.Array) -> bool:
    """Tell whether typed values are lengths of time. Months have no one length."""
    if values.type == pa.month_day_nano_interval():
        return not _interval_fields(values)["months"][flags(values.is_valid())].any()
    return bool(pa.types.is_duration(values.type))


def typed_seconds(values: pa.Array) -> Floats:
    """Return durations or times of day as seconds, with NaN for a null. An interval's months are left out."""
    kind = values.type
    if kind == pa.month_day_nano_interval():
        fields = _interval_fields(values)
        seconds = fields["days"] * float(DAY) + fields["nanoseconds"] / 1e9
        return _rounded(np.where(flags(values.is_valid()), seconds, np.nan))
    ticks = values.cast(pa.int32() if kind.bit_width == 32 else pa.int64()).cast(pa.float64(), safe=False)
    return _rounded(ticks.to_numpy(zero_copy_only=False) / PER_SECOND[kind.unit])


def months_in(intervals: pa.Array) -> Ints:
    return _interval_fields(intervals)["months"].astype(np.int64)


def _interval_fields(intervals: pa.Array) -> np.ndarray:
    layout = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
    data = intervals.buffers()[1] or b""
    return np.frombuffer(data, layout, intervals.offset + len(intervals))[intervals.offset :]


def written_seconds(text: pa.Array) -> Floats:
    """Read lengths of time and times of day as seconds, with NaN for other text.

    >>> written_seconds(pa.array(["1 days 00:00:01", "-1 day, 23:00:00", "PT1M30S", "1:30 PM", "soon"])).tolist()
    [86401.0, -3600.0, 90.0, 48600.0, nan]
    """
    seconds = np.full(len(text), np.nan)
    has_digits = matching(text, r"\d")
    for pattern, read in ((_DAYS_AND_CLOCK, _of_days_and_clock), (_ISO, _of_iso), (_SQL, _of_sql)):
        rows = has_digits & matching(text, pattern)
        if rows.any():
            seconds[rows] = read(pc.extract_regex(text.filter(rows), pattern))
    return _rounded(seconds)


def clock_seconds(parts: pa.StructArray) -> Floats:
    """Return the seconds that the groups of CLOCK show, and 0 where they did not match."""
    hours = number_in(parts, "hours")
    half_of_day = pc.utf8_lower(pc.struct_field(parts, "half"))
    hours = np.where(flags(pc.equal(half_of_day, "a")), hours % 12, hours)
    hours = np.where(flags(pc.equal(half_of_day, "p")), hours % 12 + 12, hours)
    return 3600 * hours + 60 * number_in(parts, "minutes") + number_in(parts, "seconds")


def number_in(parts: pa.StructArray, group: str) -> Floats:
    """Return a group of a regular expression as numbers, with 0 where it did not match."""
    digits = pc.replace_substring(pc.struct_field(parts, group).fill_null(""), ",", ".")
    return pc.utf8_lpad(digits, 1, "0").cast(pa.float64()).to_numpy()


def sign_in(parts: pa.StructArray) -> Floats:
    """Return -1 where the group `sign` is a minus, and otherwise 1."""
    return np.where(flags(pc.equal(pc.struct_field(parts, "sign"), "-")), -1.0, 1.0)


def _of_days_and_clock(parts: pa.StructArray) -> Floats:
    return DAY * number_in(parts, "days") + sign_in(parts) * clock_seconds(parts)


def _of_iso(parts: pa.StructArray) -> Floats:
    units = {"days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
    return sign_in(parts) * sum(length * number_in(parts, unit) for unit, length in units.items())


def _of_sql(parts: pa.StructArray) -> Floats:
    first_unit = pc.index_in(pc.struct_field(parts, "unit"), _SQL_UNITS).to_numpy()
    return sign_in(parts) * sum(_SQL_SECONDS[first_unit + place] * number_in(parts, f"n{place}") for place in range(4))


def _rounded(seconds: Floats) -> Floats:
    """Round away the last bits, in which two ways to one length may differ."""
    return np.where(np.abs(seconds) < _EXACT_NANOSECONDS, np.round(seconds, 9), np.round(seconds, 6))


def duration_text(seconds: Floats) -> pa.Array:
    """Spell seconds as days and a clock, with null for NaN. Under a day, that is also a time of day.

    >>> duration_text(np.array([0, 90.5, 86400, 180000, -90000])).to_pylist()
    ['00:00:00', '00:01:30.5', '1 day', '2 days 02:00:00', '-1 day -01:00:00']
    """
    length = np.abs(np.nan_to_num(seconds))
    days, rest = np.divmod(np.floor(length).astype(np.int64), DAY)
    fraction = np.where(length < _EXACT_NANOSECONDS, np.round(length % 1, 9), np.round(length % 1, 6))
    nanoseconds = rest * 10**9 + np.round(fraction * 1e9).astype(np.int64)

    sign = pc.if_else(seconds < 0, "-", "")
    clock = without_last_zeros(pa.array(nanoseconds, pa.time64("ns")).cast(pa.string()))
    clock_part = pc.binary_join_element_wise(sign, clock, "")
    day_part = pc.binary_join_element_wise(
        sign, pa.array(days).cast(pa.string()), pc.if_else(days == 1, " day", " days"), ""
    )
    with_days = pc.if_else(nanoseconds == 0, day_part, pc.binary_join_element_wise(day_part, clock_part, " "))
    return pc.if_else(np.isnan(seconds), None, pc.if_else(days == 0, clock_part, with_days))


def without_last_zeros(numbers: pa.Array) -> pa.Array:
    """Drop the zeros with which a fraction ends, and its point if nothing else is left."""
    return pc.replace_substring_regex(numbers, r"\.0+$|(\.\d*[1-9])0+$", r"\1")
