"""The one spelling of each value as an item or a label, whatever wrote it. docs/reference/values.md lists them.

A typed value is spelled from its type. Text that is plainly a boolean, a number, a date or a length of time is
spelled as that value would be. Any other text stays as it is.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.values import dates, durations
from rps_spark.values.conventions import Conventions
from rps_spark.values.floats import as_floats
from rps_spark.values.vocabulary import composed, matching

_BOOLEAN = r"^(True|TRUE|False|FALSE)$"
_EXPONENT = r"^-?[1-9](\.\d+[eE][-+]?|[eE][-+])\d\d?$"
_INTERVAL = r"^[(\[]-?[\d.]+, -?([\d.]+|inf)[)\]]$|^\(-inf, -?[\d.]+[)\]]$"
# With no T, a word such as P1D is more likely a code.
_DURATION = r"^[-+]?\d+ days?\b|^[-+]?\d+:\d\d(:\d\d|.?[AaPp]\.?[Mm])|^-?P(-?\d+D)?T|^INTERVAL '"
_HOURS_AND_MINUTES = r"^([01]?\d|2[0-3]):[0-5]\d$"
# One look at a column's words spares most columns all the others.
_MAY_CHANGE = rf"^[-+]?\d+[-/.,: eE]|{_BOOLEAN}|{_INTERVAL}|{_DURATION}|{dates.MAY_BE_DATE}"
# Between these, Arrow writes a float with no exponent, as `number_text` does.
_PLAIN_FLOATS = (1e-4, 1e9)


def spelled(values: pa.Array, conventions: Conventions) -> pa.Array:
    """Return each typed value or trimmed word in its one spelling. Two words may then be the same.

    >>> spelled(pa.array(["TRUE", "1.0", "3.10", "007", "1 days", "2024-03-25T00:00"]), Conventions()).to_pylist()
    ['true', '1', '3.10', '007', '1 day', '2024-03-25']
    """
    kind = values.type
    if kind == pa.string():
        return _respelled(composed(values), conventions)
    if pa.types.is_floating(kind):
        return numbers_text(as_floats(values))
    if pa.types.is_decimal(kind):
        return _decimals_text(values)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return dates.typed_date_text(values, conventions.time_zone)
    if pa.types.is_time(kind) or durations.is_duration(values):
        return durations.duration_text(durations.typed_seconds(values))
    if kind == pa.month_day_nano_interval():
        return _with_months(values)
    return values.cast(pa.string())


def are_values(words: pa.Array) -> Flags:
    """Flag the words that look like booleans, dates, times of day or lengths of time."""
    forms = rf"(?i:^(true|false)$)|{_DURATION}|{_HOURS_AND_MINUTES}|{dates.MAY_BE_DATE}"
    return matching(words, forms)


def are_all_values(words: pa.Array) -> bool:
    """Tell whether no word is anything but a whole number, or one of those that `are_values` flags."""
    return bool((matching(words, r"^-?\d+([.,]0+)?$") | are_values(words)).all())


def number_text(number: float) -> str:
    """Write a number as briefly as is exact, with an exponent only if it is very large or small."""
    # Adding zero turns -0.0 into 0.0.
    number = float(number) + 0.0
    return np.format_float_positional(number, trim="-") if not number or 1e-6 <= abs(number) < 1e16 else repr(number)


def numbers_text(numbers: Floats) -> pa.Array:
    """Write numbers as `number_text` does, with null for NaN."""
    text = pa.array(numbers + 0.0, from_pandas=True).cast(pa.string())
    sizes = np.abs(numbers)
    is_large_id = (sizes >= _PLAIN_FLOATS[1]) & (sizes < 1e16) & (numbers == np.floor(numbers))
    text = pc.replace_with_mask(text, is_large_id, pa.array(numbers[is_large_id].astype(np.int64)).cast(pa.string()))
    is_extreme = ~is_large_id & ((sizes >= _PLAIN_FLOATS[1]) | (sizes < _PLAIN_FLOATS[0]))
    return pc.replace_with_mask(text, is_extreme, pa.array(map(number_text, numbers[is_extreme]), pa.string()))


def _decimals_text(values: pa.Array) -> pa.Array:
    text = values.cast(pa.string())
    # Arrow writes 0E-9.
    return pc.if_else(
        pc.match_substring(text, "E"), numbers_text(as_floats(values)), durations.without_last_zeros(text)
    )


def _with_months(intervals: pa.Array) -> pa.Array:
    """Spell intervals of which some have months: 1 month, or 14 months 2 days."""
    months = durations.months_in(intervals)
    seconds = durations.typed_seconds(intervals)
    rest = durations.duration_text(seconds)
    month_part = pc.binary_join_element_wise(
        pa.array(months).cast(pa.string()), pc.if_else(months == 1, "month", "months"), " "
    )
    with_months = pc.if_else(seconds == 0, month_part, pc.binary_join_element_wise(month_part, rest, " "))
    return pc.if_else(months == 0, rest, with_months)


def _respelled(words: pa.Array, conventions: Conventions) -> pa.Array:
    may_change = matching(words, _MAY_CHANGE)
    if not may_change.any():
        return words
    some = words.filter(may_change)
    for pattern, respell in _rules(conventions).items():
        rows = matching(some, pattern)
        if rows.any():
            found = some.filter(rows)
            some = pc.replace_with_mask(some, rows, pc.coalesce(respell(found), found))
    return pc.replace_with_mask(words, may_change, some)


def _rules(conventions: Conventions) -> dict[str, Callable[[pa.Array], pa.Array]]:
    """Return what respells the words that each pattern finds. It gives null for a word that is no value after all."""
    clocks = f"{_DURATION}|{_HOURS_AND_MINUTES}" if conventions.reads_short_clocks else _DURATION
    rules: dict[str, Callable[[pa.Array], pa.Array]] = {
        _BOOLEAN: pc.ascii_lower,
        dates.MAY_BE_DATE: lambda words: dates.written_date_text(words, conventions),
        clocks: lambda words: durations.duration_text(durations.written_seconds(words)),
        # pandas writes the ends as floats once one interval is missing.
        _INTERVAL: lambda words: pc.replace_substring_regex(words, r"\.0([,)\]])", r"\1"),
    }
    if conventions.reads_numbers:
        rules[_whole_with_point(conventions)] = lambda words: whole_numbers_respelled(words, conventions)
        rules[_EXPONENT] = lambda words: numbers_text(words.cast(pa.float64()).to_numpy())
    return rules


def whole_numbers_respelled(words: pa.Array, conventions: Conventions) -> pa.Array:
    """Turn 1.0 into 1, as is needed where one blank cell has made pandas write a column as floats."""
    return pc.replace_substring_regex(words, _whole_with_point(conventions), r"\1\2")


def _whole_with_point(conventions: Conventions) -> str:
    # With exactly three zeros, the mark may as well group thousands.
    mark = "," if conventions.decimal == "," else r"\."
    return rf"^(?:-?(0)|(-?[1-9]\d*)){mark}(?:0|00|0000+)$"
