"""The one grammar of written dates, and their one spelling as items: 2024-03-25, or 2024-03-25 10:30:00.5."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.options.timing import DAY_ORDERS
from rps_spark.options.zones import local_seconds
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.values.conventions import Conventions
from rps_spark.values.durations import DAY, clock_seconds, number_in, sign_in, without_last_zeros
from rps_spark.values.vocabulary import flags, matching

_MONTHS = (
    *("jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?", "aug(?:ust)?"),
    *("sept?(?:ember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?"),
)
_MONTH = f"(?:{'|'.join(_MONTHS)})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_END = "($|[T ,:].*)"
# Each form that names its month, and the way to the form day/month/year.
_NAMED_FORMS = {
    rf"(?i)^{_WEEKDAY}{_DAY}\.?[-/ ]?({_MONTH})[-/., ]*(\d{{4}}|\d\d){_END}": r"\1/\2/\3\4",
    rf"(?i)^{_WEEKDAY}({_MONTH})\.? +{_DAY},? (\d{{4}}){_END}": r"\2/\1/\3\4",
    rf"(?i)^{_WEEKDAY}({_MONTH}) +(\d\d?)( \d\d:\d\d:\d\d(?: UTC| GMT)?) (\d{{4}})$": r"\2/\1/\4\3",
}
_NAMED_MONTH = rf"(?i:^{_WEEKDAY}(\d\d?[a-z]{{0,2}}\.?[-/ ]?{_MONTH}[-/., ]*\d\d|{_MONTH}\.? +\d\d?\D.*\d{{4}}))"
# 21-07-2015 or 7/21/15, but not 21-07-15, which is as likely to start with its year.
_ENDS_IN_YEAR = r"^(\d\d?[-/.] ?\d\d?[-/.] ?\d{4}|\d\d?[/.]\d\d?[/.]\d\d)($|[T ,])"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)"
_YEAR_FIRST = (
    r"^(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"(?:(?:T|:|,? +(?:at )?)(?P<hours>\d\d?)(?::(?P<minutes>[0-5]?\d)(?::?(?P<seconds>[0-6]?\d)"
    r"(?:[.,](?P<fraction>\d+))?)?)?(?:[ \x{202f}]?(?P<half>[AaPp])\.?[Mm]\.?)?"
    r" ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)? ?(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?(?: UTC)?)?)?$"
)

YEAR_LAST = r"^(\d\d?[-/.]\d\d?[-/.](19|20)\d\d|\d\d?/\d\d?/\d\d)($|[T ]\d)"
"""Dates such as 25.03.2024 and 3/25/24, which cannot be read until it is known whether days or months come first."""
MAY_BE_DATE = rf"^\d{{4}}[-/]\d\d?[-/]\d|{YEAR_LAST}|{_NAMED_MONTH}"
"""Text that passes for a date wherever it stands. 1.2.24 is one only where a date is asked for, and else a version."""


class Dates(NamedTuple):
    """Written dates and timestamps, taken apart."""

    seconds: Floats
    """The whole seconds since 1970 that the clock shows, or NaN for text that is no date."""
    fractions: pa.Array
    """The digits after the seconds. As a float, a time would lose its nanoseconds."""
    offsets: Floats
    """By how many seconds the clock is ahead of UTC, or NaN where no zone is named."""


def parse_dates(text: pa.Array, day_order: str | None) -> Dates:
    """Read dates in any spelling that leaves no doubt. With no `day_order`, 03/04/2024 is none."""
    parts = pc.extract_regex(with_year_first(text, day_order), _YEAR_FIRST)
    year, month, day = (number_in(parts, name).astype(np.int64) for name in ("year", "month", "day"))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    of_day = clock_seconds(parts)
    is_valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months) & (of_day < DAY)
    offsets = sign_in(parts) * (3600 * number_in(parts, "zone_hours") + 60 * number_in(parts, "zone_minutes"))
    return Dates(
        np.where(is_valid, days.astype(np.int64) * DAY + of_day, np.nan),
        pc.struct_field(parts, "fraction").fill_null(""),
        np.where(flags(pc.not_equal(pc.struct_field(parts, "zone"), "")), offsets, np.nan),
    )


def day_orders_in(text: pa.Array) -> dict[str | None, str]:
    """Return each day order that some date shows, with that date. Under None is one that may be read either way."""
    text = text.filter(matching(text, _ENDS_IN_YEAR))
    first, second = _leading_numbers(text)
    shown = {
        "day-first": (first > 12) & (second <= 12),
        "month-first": (second > 12) & (first <= 12),
        None: (first != second) & (np.maximum(first, second) <= 12),
    }
    return {order: text[int(rows.argmax())].as_py() for order, rows in shown.items() if rows.any()}


def typed_date_text(values: pa.Array, zone: str) -> pa.Array:
    """Spell dates or timestamps. An instant is spelled as the clocks of `zone` show it."""
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = pc.local_timestamp(values.cast(pa.timestamp(values.type.unit, zone)))
    return _shortest(values.cast(pa.string()))


def written_date_text(text: pa.Array, conventions: Conventions) -> pa.Array:
    """Spell written dates and timestamps as typed ones are, with null for other text.

    >>> written = ["2024-03-25T00:00:00.000", "2024-03-25 10:30+01:00", "3/4/24 1:05 PM", "4-Mar-24", "2024-02-30"]
    >>> written_date_text(pa.array(written), Conventions(day_order="month-first")).to_pylist()
    ['2024-03-25', '2024-03-25 09:30:00', '2024-03-04 13:05:00', '2024-03-04', None]
    """
    if not conventions.respells_year_last:
        text = pc.if_else(matching(text, YEAR_LAST), None, text)
    seconds, fractions, offsets = parse_dates(text, conventions.day_order)
    is_date = np.isfinite(seconds)
    has_zone = is_date & np.isfinite(offsets)
    if has_zone.any():
        seconds[has_zone] = local_seconds((seconds - offsets)[has_zone], conventions.time_zone)
    whole = pa.array(np.nan_to_num(seconds).astype(np.int64), pa.timestamp("s"), mask=~is_date).cast(pa.string())
    return _shortest(pc.binary_join_element_wise(whole, pc.utf8_rpad(fractions, 1, "0"), "."))


def _shortest(stamps: pa.Array) -> pa.Array:
    """Drop a fraction's last zeros, and the time of midnight, so that a date equals its timestamp."""
    return pc.replace_substring_regex(without_last_zeros(stamps), " 00:00:00$", "")


def with_year_first(text: pa.Array, day_order: str | None) -> pa.Array:
    """Rewrite the dates that do not start with year, month and day, as far as they are clear."""
    is_other = flags(text.is_valid()) & ~matching(text, r"^\d{4}[-/.]")
    if not is_other.any():
        return text
    others = text.filter(is_other)
    ends_in_year = matching(others, _ENDS_IN_YEAR)
    has_other_forms = not ends_in_year.all()
    if day_order not in DAY_ORDERS:
        first, second = _leading_numbers(others)
        ends_in_year &= first == second
    others = _reordered(others, ends_in_year, r"\3-\1-\2" if day_order == "month-first" else r"\3-\2-\1")
    if has_other_forms:
        is_named = matching(others, _NAMED_MONTH)
        others = pc.replace_substring_regex(others, _COMPACT, r"\1-\2-\3T\4:\5")
        others = _reordered(_with_numbered_months(others), is_named, r"\3-\2-\1") if is_named.any() else others
    return pc.replace_with_mask(text, is_other, others)


def _leading_numbers(text: pa.Array) -> tuple[Ints, Ints]:
    parts = pc.extract_regex(text, r"^(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)")
    return number_in(parts, "first").astype(np.int64), number_in(parts, "second").astype(np.int64)


def _with_numbered_months(text: pa.Array) -> pa.Array:
    """Turn 4-Mar-24 into 4/3/24, and March 4, 2024 into 4/3/2024."""
    for form, rewritten in _NAMED_FORMS.items():
        text = pc.replace_substring_regex(text, form, rewritten)
    for number, month in enumerate(_MONTHS, start=1):
        text = pc.replace_substring_regex(text, rf"(?i)^(\d\d?)/{month}/", rf"\1/{number}/")
    return text


def _reordered(text: pa.Array, rows: Flags, order: str) -> pa.Array:
    """Put the three leading numbers of some rows in another order. Years of two digits are read as by strptime."""
    if not rows.any():
        return text
    dates = text.filter(rows)
    if matching(dates, r"^\d+[/.]\d+[/.]\d\d($|[T ,:])").any():
        dates = pc.replace_substring_regex(dates, r"^(\d+[/.]\d+[/.])(69|[7-9]\d)($|[T ,:])", r"\119\2\3")
        dates = pc.replace_substring_regex(dates, r"^(\d+[/.]\d+[/.])(\d\d)($|[T ,:])", r"\120\2\3")
    dates = pc.replace_substring_regex(dates, r"^(\d+)[-/.] ?(\d+)[-/.] ?(\d{4})", order)
    return pc.replace_with_mask(text, rows, dates)
