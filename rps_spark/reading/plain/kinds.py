"""Decide from a column's profile whether it holds amounts, codes or text."""

import re

import numpy as np

from rps_spark.options.table import OPTIONS
from rps_spark.reading.plain.profile import FEW_WORDS, ColumnProfile, Mark
from rps_spark.reading.plain.ranges import CLOCK_UNITS, Histogram
from rps_spark.schema.names import ID_NAME
from rps_spark.schema.plan import Kind, PlainColumn

_BINS = OPTIONS["bins"].default
# So few whole numbers are ratings, ranks or codes, and say more as they are.
_LEVELS = 10
_FEW_ROWS = 20
_FEWEST_REPEATS = 4
# Numbers that end in zeros unevenly, and are more than these, were more likely typed by hand than are versions.
_MOST_VERSIONS = 30
# From here on, floats round whole numbers. A few such numbers are sentinels, and more are ids.
_LONG_NUMBER = 2**53
_MOST_SENTINELS = 3
# A row of units and one of dashes put a word each among a sheet's numbers.
_STRAY_WORDS = 2
_RELEASE = re.compile(r"([1-9]\d?)\.([01]?\d|2[0-4])")
_MOST_MAJORS = 3
_SURELY_ID = re.compile(r"(?i:(.*[ _.-])?(id|key|uuid|guid)|index|unnamed: \d+)|.*[a-z](Id|ID)")


def planned(column: ColumnProfile, bins: int | None, is_category: bool = False) -> PlainColumn:
    """Decide whether a column's items are its words, its amounts, or ranges of those."""
    name = column.name
    if is_category or holds_versions(column):
        return PlainColumn(name, kind=Kind.CATEGORY)
    if Mark.CATEGORY in column.marks:
        # A category of typed numbers is written as any number is.
        are_typed = column.numbers.total and not column.words and Mark.TEXT_CATEGORY not in column.marks
        return (
            PlainColumn(name, ()) if are_typed and not _long_numbers(column) else PlainColumn(name, kind=Kind.CATEGORY)
        )
    if holds_durations(column):
        are_few = _are_few(column.seconds, bins or _LEVELS)
        return PlainColumn(name, () if are_few else column.seconds.cuts(bins or _BINS, CLOCK_UNITS), Kind.DURATION)
    if _holds_amounts(column):
        if not _are_few(column.numbers, bins or (_BINS if column.fractions else _LEVELS)):
            return PlainColumn(name, column.numbers.cuts(bins or _BINS))
        if column.fractions or not _long_numbers(column):
            return PlainColumn(name, ())
    has_only_values = column.cells and column.value_words == column.words
    return PlainColumn(name, kind=Kind.VALUES if has_only_values else Kind.ANY)


def holds_versions(column: ColumnProfile) -> bool:
    """Tell whether its numbers are names, so that 3.10 is not 3.1."""
    if not column.numbers.total:
        return False
    are_few = column.distinct <= _MOST_VERSIONS
    if Mark.VERSION in column.marks:
        return are_few or Mark.UNEVEN_ZEROS in column.marks or not _holds_amounts(column)
    return are_few and (Mark.UNEVEN_ZEROS in column.marks or _count_releases(column.spellings))


def _count_releases(spellings: frozenset[str]) -> bool:
    """Tell whether numbers go like 3.10, 3.11 and 3.12. Versions seldom count further, and prices end in .50 or .90."""
    parts = [_RELEASE.fullmatch(written) for written in spellings]
    minors = {each[2] for each in parts if each}
    return (
        all(parts) and not minors.isdisjoint({"10", "20"}) and len({each[1] for each in parts if each}) <= _MOST_MAJORS
    )


def holds_durations(column: ColumnProfile) -> bool:
    return Mark.DURATION in column.marks and _outweigh_words(column.seconds, column)


def hardly_repeats(column: ColumnProfile, is_category: bool = False) -> bool:
    """Tell whether it holds ids or free text, of which no pattern can be made."""
    is_uncut = is_category or Mark.CATEGORY in column.marks
    if holds_durations(column) and not is_uncut:
        return False
    if is_uncut or not _holds_amounts(column):
        enough_cells = 2 if _SURELY_ID.fullmatch(column.name) else _FEW_ROWS
        has_frequent_word = column.modal_words >= max(column.cells / 10, _FEWEST_REPEATS)
        return column.distinct > column.cells / 2 and column.cells >= enough_cells and not has_frequent_word
    numbers = column.numbers
    if column.fractions or column.cells < _FEW_ROWS or column.distinct < 0.9 * column.cells:
        return False
    is_series = column.successors > 0.9 * column.cells or numbers.highs[-1] - numbers.lows[0] < column.cells
    return bool(is_series or ID_NAME.fullmatch(column.name))


def _holds_amounts(column: ColumnProfile) -> bool:
    """Tell whether ranges of its numbers mean something. Those of codes and ids do not."""
    if not _outweigh_words(column.numbers, column):
        return False
    long_numbers = _long_numbers(column)
    are_long = long_numbers > _MOST_SENTINELS or 2 * long_numbers >= len(column.numbers.counts)
    return bool(column.fractions) or not (Mark.PADDED in column.marks or are_long or _SURELY_ID.fullmatch(column.name))


def _outweigh_words(amounts: Histogram, column: ColumnProfile) -> bool:
    """Tell whether the column's other cells are rare, or are a few words such as `missing` among many amounts."""
    if not amounts.total:
        return False
    others = column.cells - amounts.total
    are_rare = others <= column.cells / 10 or (others <= _STRAY_WORDS and amounts.total >= 2 * _STRAY_WORDS)
    other_values = column.numbers.total + column.value_words - amounts.total
    are_few_words = len(column.other_words) <= FEW_WORDS and other_values <= column.cells / 10
    return are_rare or (are_few_words and len(amounts.counts) > _LEVELS)


def _long_numbers(column: ColumnProfile) -> int:
    """Count the distinct numbers that floats may have rounded."""
    return int((np.abs(column.numbers.highs) >= _LONG_NUMBER).sum())


def _are_few(amounts: Histogram, most: int) -> bool:
    values = len(amounts.counts)
    # In a handful of rows, any column has few values.
    return values == 1 or (values <= most and amounts.total >= max(2 * values, values * (values - 1)))
