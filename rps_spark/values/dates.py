"""Dates and timestamps in the one spelling that they have as items: 2024-03-25, or 2024-03-25 10:30:00.5."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.options.zones import local_seconds
from rps_spark.patterns.compiled import Flags
from rps_spark.values.durations import CLOCK, DAY, clock_seconds, number_in, sign_in, without_last_zeros
from rps_spark.values.vocabulary import flags, matching

# 1.2.24 is more likely a version than a date, so a year of two digits must follow a slash.
YEAR_LAST = r"^(\d\d?[-/.]\d\d?[-/.](19|20)\d\d|\d\d?/\d\d?/\d\d)($|[T ]\d)"
"""Dates such as 25.03.2024 and 3/25/24, which cannot be read until it is known whether days or months come first."""

_MONTHS = (
    *("jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?", "aug(?:ust)?"),
    *("sept?(?:ember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?"),
)
_NAMED_MONTH = r"^(\d\d?[- ][A-Za-z]{3,9}[- ]\d\d|[A-Za-z]{3,9} \d\d?, \d{4})"
MAY_BE_DATE = rf"^\d{{4}}[-/]\d\d?[-/]\d|{YEAR_LAST}|{_NAMED_MONTH}"

_YEAR_FIRST = (
    rf"^(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?:[T ]{CLOCK}"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)


def typed_date_text(values: pa.Array, zone: str) -> pa.Array:
    """Spell dates or timestamps. An instant is spelled as the clocks of `zone` show it."""
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = pc.local_timestamp(values.cast(pa.timestamp(values.type.unit, zone)))
    return _shortest(values.cast(pa.string()))


def written_date_text(text: pa.Array, zone: str, day_order: str | None) -> pa.Array:
    """Spell written dates and timestamps as typed ones are, with null for other text.

    >>> written = ["2024-03-25T00:00:00.000", "2024-03-25 10:30+01:00", "3/4/24 1:05 PM", "4-Mar-24", "2024-02-30"]
    >>> written_date_text(pa.array(written), "UTC", "month-first").to_pylist()
    ['2024-03-25', '2024-03-25 09:30:00', '2024-03-04 13:05:00', '2024-03-04', None]
    """
    parts = pc.extract_regex(_with_year_first(text, day_order), _YEAR_FIRST)
    year, month, day = (number_in(parts, name).astype(np.int64) for name in ("year", "month", "day"))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    of_day = np.floor(clock_seconds(parts))
    is_valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months) & (of_day < DAY)

    seconds = days.astype(np.int64) * DAY + of_day
    has_zone = flags(pc.not_equal(pc.struct_field(parts, "zone"), ""))
    if has_zone.any():
        offsets = sign_in(parts) * (3600 * number_in(parts, "zone_hours") + 60 * number_in(parts, "zone_minutes"))
        seconds = np.where(has_zone, local_seconds(seconds - offsets, zone), seconds)
    whole = pa.array(seconds.astype(np.int64), pa.timestamp("s"), mask=~is_valid).cast(pa.string())
    # A fraction stays text, since a float would lose its nanoseconds.
    fraction = pc.replace_substring(pc.utf8_slice_codeunits(pc.struct_field(parts, "seconds"), 2), ",", ".")
    return _shortest(pc.binary_join_element_wise(whole, fraction, ""))


def _shortest(stamps: pa.Array) -> pa.Array:
    """Drop a fraction's last zeros, and the time of midnight, so that a date equals its timestamp."""
    return pc.replace_substring_regex(without_last_zeros(stamps), " 00:00:00$", "")


def _with_year_first(text: pa.Array, day_order: str | None) -> pa.Array:
    """Rewrite the dates that end in their year, as far as they are clear."""
    is_named = matching(text, _NAMED_MONTH)
    if is_named.any():
        text = _reordered(_with_numbered_months(text), is_named, r"\3-\2-\1")
    ends_in_year = matching(text, YEAR_LAST)
    if day_order in ("day-first", "month-first"):
        order = r"\3-\2-\1" if day_order == "day-first" else r"\3-\1-\2"
        text = _reordered(text, ends_in_year, order)
    elif day_order is None and ends_in_year.any():
        first, second = (pc.replace_substring_regex(text, r"^0?(\d+)[-/.]0?(\d+).*", group) for group in (r"\1", r"\2"))
        is_the_same_either_way = ends_in_year & flags(pc.equal(first, second))
        text = _reordered(text, is_the_same_either_way, r"\3-\2-\1")
    return text


def _with_numbered_months(text: pa.Array) -> pa.Array:
    """Turn 4-Mar-24 into 4/3/24, and March 4, 2024 into 4/3/2024."""
    for number, month in enumerate(_MONTHS, start=1):
        text = pc.replace_substring_regex(text, rf"(?i)^(\d\d?)[- ]{month}[- ]", rf"\1/{number}/")
        text = pc.replace_substring_regex(text, rf"(?i)^{month} (\d\d?), ", rf"\1/{number}/")
    return text


def _reordered(text: pa.Array, rows: Flags, order: str) -> pa.Array:
    """Put the three leading numbers of some rows in another order. Years of two digits are read as by strptime."""
    dates = text.filter(rows)
    dates = pc.replace_substring_regex(dates, r"^(\d+/\d+/)(69|[7-9]\d)($|[T ])", r"\119\2\3")
    dates = pc.replace_substring_regex(dates, r"^(\d+/\d+/)(\d\d)($|[T ])", r"\120\2\3")
    dates = pc.replace_substring_regex(dates, r"^(\d+)[-/.](\d+)[-/.](\d{4})", order)
    return pc.replace_with_mask(text, rows, dates)
