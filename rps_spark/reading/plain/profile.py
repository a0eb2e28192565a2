"""What a plain table's columns hold, in a form that merges in any order, and the plan that follows from it."""

import re
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.table import OPTIONS
from rps_spark.patterns.compiled import Words
from rps_spark.patterns.hashing import hash_text, hash_words
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.cells import numbers_of, text_of
from rps_spark.reading.plain.plan import PlainColumn, spelled
from rps_spark.reading.plain.ranges import Histogram
from rps_spark.reading.tables.columns import caseless, find_columns, listed
from rps_spark.reading.tables.one_hot import ID_NAME
from rps_spark.reading.values.items import column_of
from rps_spark.reading.values.vocabulary import is_text

BINS = OPTIONS["bins"].default
# So few whole numbers are ratings, ranks or codes, and say more as they are.
_LEVELS = 10
_HASHES = 1024
_FEW_ROWS = 20
_SURELY_ID = re.compile(r"(?i:(.*[ _.-])?(id|key|uuid|guid)|index|unnamed: \d+)|.*[a-z](Id|ID)")
_PADDED = r"^\s*0\d+\s*$"


@dataclass(frozen=True)
class ColumnProfile:
    """What one column holds, over all the rows seen so far."""

    name: str
    words: int = 0
    """How many cells hold text that is no number."""
    numbers: Histogram = field(default_factory=Histogram)
    fractions: int = 0
    """How many numbers are not whole."""
    successors: int = 0
    """How many numbers are one more than that of the row before."""
    is_padded: bool = False
    """Whether a number has a leading zero, as codes do."""
    is_nested: bool = False
    hashes: Words = field(default_factory=lambda: np.empty(0, np.uint64))
    """The smallest hashes of the distinct cells, which show how many of those there are."""

    @staticmethod
    def of(column: pa.Array, name: str, reading: Reading) -> "ColumnProfile":
        if pa.types.is_nested(column.type):
            return ColumnProfile(name, is_nested=True)
        values, text = numbers_of(column, name, reading, {})
        # Adding zero turns -0.0 into 0.0.
        values = values[np.isfinite(values)] + 0.0
        distinct, counts = np.unique(values, return_counts=True)
        fractions = int(counts[distinct != np.floor(distinct)].sum())
        hashes = hash_words(distinct.view(np.uint64))
        words = 0
        if text:
            uses = np.bincount(text.codes + 1)[1:]
            words = int(uses.sum())
            hashes = np.concatenate([hashes, hash_text(text.words)[np.flatnonzero(uses)]])
        is_padded = False
        if is_text(column.type) and len(values) and not fractions:
            is_padded = pc.match_substring_regex(text_of(column, name, {}).words, _PADDED).true_count > 0
        return ColumnProfile(
            name,
            words=words,
            numbers=Histogram.of(distinct, counts),
            fractions=fractions,
            successors=int((np.diff(values) == 1).sum()),
            is_padded=is_padded,
            hashes=np.sort(hashes)[:_HASHES],
        )

    def merge(self, other: "ColumnProfile") -> "ColumnProfile":
        return ColumnProfile(
            self.name,
            self.words + other.words,
            self.numbers.merge(other.numbers),
            self.fractions + other.fractions,
            self.successors + other.successors,
            self.is_padded or other.is_padded,
            self.is_nested or other.is_nested,
            np.union1d(self.hashes, other.hashes)[:_HASHES],
        )

    @property
    def cells(self) -> int:
        """How many cells are not empty."""
        return self.words + int(self.numbers.counts.sum())

    @property
    def distinct(self) -> float:
        """About how many distinct cells there are."""
        if len(self.hashes) < _HASHES:
            return len(self.hashes)
        return (_HASHES - 1) * 2.0**64 / float(self.hashes[-1])

    @property
    def holds_amounts(self) -> bool:
        """Whether ranges of it mean something. Those of codes and ids do not, and floats round long ones."""
        if self.words > self.cells / 10 or not self.cells:
            return False
        is_long = max(-self.numbers.lows[0], self.numbers.highs[-1]) >= 2**53
        return bool(self.fractions) or not (self.is_padded or is_long or _SURELY_ID.fullmatch(self.name))

    @property
    def hardly_repeats(self) -> bool:
        """Whether it holds ids or free text, of which no pattern can be made."""
        if not self.holds_amounts:
            enough_cells = 2 if _SURELY_ID.fullmatch(self.name) else _FEW_ROWS
            return self.distinct > self.cells / 2 and self.cells >= enough_cells
        if self.fractions or self.cells < _FEW_ROWS or self.distinct < 0.9 * self.cells:
            return False
        is_series = self.successors > 0.9 * self.cells or self.numbers.highs[-1] - self.numbers.lows[0] < self.cells
        return bool(is_series or ID_NAME.fullmatch(self.name))

    def planned(self, bins: int | None) -> PlainColumn:
        """Decide whether its items are its words, its numbers, or ranges of those."""
        if not self.holds_amounts:
            return PlainColumn(self.name)
        values = len(self.numbers.counts)
        most = bins or (BINS if self.fractions else _LEVELS)
        # In a handful of rows, any column has few values.
        are_few = values == 1 or (values <= most and self.cells >= max(2 * values, values * (values - 1)))
        return PlainColumn(self.name, () if are_few else self.numbers.cuts(bins or BINS))


Profile = dict[str, ColumnProfile]
"""By caseless name. It is empty until there are rows."""


def profile_of(table: pa.Table, reading: Reading, source: str) -> Profile:
    """Profile the columns of a table that make items."""
    names = find_columns(table.column_names, reading, source).plain if len(table) else ()
    return {caseless(name): ColumnProfile.of(column_of(table, name), name.strip(), reading) for name in names}


def merge_profiles(one: Profile, other: Profile) -> Profile:
    merged = dict(one)
    for key, theirs in other.items():
        merged[key] = one[key].merge(theirs) if key in one else theirs
    return merged


def with_plan(reading: Reading, profile: Profile) -> Reading:
    """Return `reading` with its columns settled, if there were rows to settle them by."""
    if not profile:
        return reading
    _check_named_columns(reading, profile)
    given_cuts = {caseless(name): cuts for name, cuts in reading.plain.cuts}
    plan = []
    chosen_cuts = []
    for column in _columns_to_use(reading, profile, given_cuts):
        if caseless(column.name) in given_cuts:
            plan.append(PlainColumn(column.name, given_cuts[caseless(column.name)]))
            continue
        planned = column.planned(reading.plain.bins)
        plan.append(planned)
        if planned.cuts:
            chosen_cuts.append(f"{planned.name}={','.join(map(spelled, planned.cuts))}")
    if chosen_cuts:
        log.info("cutting numbers into ranges at %s", " ".join(chosen_cuts))
    return reading.changed(plan=plan)


def _check_named_columns(reading: Reading, profile: Profile) -> None:
    """Refuse cuts for a column that is not in use, and an exception for one."""
    known = {*profile, *map(caseless, reading.named_columns)}
    for keyword, wanted in (("except_columns", reading.plain.except_columns), ("cuts", dict(reading.plain.cuts))):
        for name in wanted:
            if caseless(name) not in known:
                raise InputError(
                    f"there is no column {name!r} for {option(keyword)}. The columns in use are {_listing(profile)}."
                )


def _columns_to_use(reading: Reading, profile: Profile, with_cuts: Container[str]) -> list[ColumnProfile]:
    """Return the columns that make items. `with_cuts` are the caseless names of those whose cuts were given."""
    excepted = set(map(caseless, reading.plain.except_columns))
    columns = [column for key, column in profile.items() if key not in excepted]
    for column in columns:
        if caseless(column.name) in with_cuts and column.words > column.cells / 2:
            raise InputError(
                f"{option('cuts')} names column {column.name!r}, which holds text. Name a column of numbers."
            )
    if reading.plain.takes_all_columns:
        columns = _leaving_out(columns, [each for each in columns if each.is_nested], "they hold lists or objects")
        unique = [each for each in columns if each.hardly_repeats and caseless(each.name) not in with_cuts]
        reason = f"their values hardly repeat, as with ids and free text. For prices, give {option('currency')}"
        columns = _leaving_out(columns, unique, reason)
    if not columns:
        raise InputError(
            f"no column is left to make items of. Name some with {option('columns')}; there are {_listing(profile)}."
        )
    return columns


def _listing(profile: Profile) -> str:
    return listed([column.name for column in profile.values()])


def _leaving_out(columns: list[ColumnProfile], some: list[ColumnProfile], reason: str) -> list[ColumnProfile]:
    """Return the columns but for `some`, and log the reason."""
    names = [column.name for column in some]
    if names:
        log.info("%s leaves out %s: %s", option("columns", "all"), listed(names), reason)
    return [column for column in columns if column.name not in names]
