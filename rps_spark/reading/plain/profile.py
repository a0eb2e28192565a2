"""What a plain table's columns hold, in a form that merges in any order, and the plan that follows from it."""

import re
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
    name: str
    words: int = 0
    """How many cells hold text that is no number."""
    numbers: Histogram = field(default_factory=Histogram)
    fractions: int = 0
    successors: int = 0
    """How many numbers are one more than that of the row before."""
    is_padded: bool = False
    """Whether a number has a leading zero, as codes do."""
    is_nested: bool = False
    hashes: Words = field(default_factory=lambda: np.empty(0, np.uint64))
    """The smallest of the distinct cells', which show how many there are."""

    @staticmethod
    def of(column: pa.Array, name: str, reading: Reading) -> "ColumnProfile":
        if pa.types.is_nested(column.type):
            return ColumnProfile(name, is_nested=True)
        values, text = numbers_of(column, name, reading, {})
        values = values[np.isfinite(values)] + 0.0
        distinct, counts = np.unique(values, return_counts=True)
        fractions = int(counts[distinct != np.floor(distinct)].sum())
        uses = np.bincount(text.codes + 1)[1:] if text else np.empty(0, np.int64)
        hashes = [
            hash_words(distinct.view(np.uint64)),
            *([hash_text(text.words)[np.flatnonzero(uses)]] if text else []),
        ]
        wholes = text_of(column, name, {}).words if is_text(column.type) and len(values) and not fractions else None
        return ColumnProfile(
            name,
            int(uses.sum()),
            Histogram.of(distinct, counts),
            fractions,
            int((np.diff(values) == 1).sum()),
            wholes is not None and pc.match_substring_regex(wholes, _PADDED).true_count > 0,
            hashes=np.sort(np.concatenate(hashes))[:_HASHES],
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
        return self.words + int(self.numbers.counts.sum())

    @property
    def distinct(self) -> float:
        return len(self.hashes) if len(self.hashes) < _HASHES else (_HASHES - 1) * 2.0**64 / float(self.hashes[-1])

    @property
    def holds_amounts(self) -> bool:
        """Whether ranges of it mean something. Those of codes and ids do not, and floats round long ones."""
        if self.words > self.cells / 10 or not self.cells:
            return False
        is_long = max(-self.numbers.lows[0], self.numbers.highs[-1]) >= 2**53
        return bool(self.fractions) or not (self.is_padded or is_long or _SURELY_ID.fullmatch(self.name))

    @property
    def hardly_repeats(self) -> bool:
        if not self.holds_amounts:
            return self.distinct > self.cells / 2 and self.cells >= (
                2 if _SURELY_ID.fullmatch(self.name) else _FEW_ROWS
            )
        if self.fractions or self.cells < _FEW_ROWS or self.distinct < 0.9 * self.cells:
            return False
        is_series = self.successors > 0.9 * self.cells or self.numbers.highs[-1] - self.numbers.lows[0] < self.cells
        return bool(is_series or ID_NAME.fullmatch(self.name))

    def planned(self, bins: int | None) -> PlainColumn:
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
    names = find_columns(table.column_names, reading, source).plain if len(table) else ()
    return {caseless(name): ColumnProfile.of(column_of(table, name), name.strip(), reading) for name in names}


def merge_profiles(one: Profile, other: Profile) -> Profile:
    return {key: ours.merge(other[key]) if key in other else ours for key, ours in one.items()} | {
        key: theirs for key, theirs in other.items() if key not in one
    }


def with_plan(reading: Reading, profile: Profile) -> Reading:
    """`reading` with its columns settled, if there were rows to settle them by."""
    if not profile:
        return reading
    names = [column.name for column in profile.values()]
    for keyword, wanted in (("except_columns", reading.plain.except_columns), ("cuts", dict(reading.plain.cuts))):
        for name in wanted:
            if caseless(name) not in {*profile, *map(caseless, reading.named_columns)}:
                raise InputError(
                    f"there is no column {name!r} for {option(keyword)}. The columns in use are {listed(names)}."
                )
    given, dropped = (
        {caseless(name): cuts for name, cuts in reading.plain.cuts},
        set(map(caseless, reading.plain.except_columns)),
    )
    columns = [column for key, column in profile.items() if key not in dropped]
    for column in columns:
        if caseless(column.name) in given and column.words > column.cells / 2:
            raise InputError(
                f"{option('cuts')} names column {column.name!r}, which holds text. Name a column of numbers."
            )
    if reading.plain.takes_all_columns:
        columns = _leaving_out(columns, [each for each in columns if each.is_nested], "they hold lists or objects")
        unique = [each for each in columns if each.hardly_repeats and caseless(each.name) not in given]
        columns = _leaving_out(
            columns,
            unique,
            f"their values hardly repeat, as with ids and free text. For prices, give {option('currency')}",
        )
    if not columns:
        raise InputError(
            f"no column is left to make items of. Name some with {option('columns')}; there are {listed(names)}."
        )
    plan = tuple(
        PlainColumn(each.name, given[key])
        if (key := caseless(each.name)) in given
        else each.planned(reading.plain.bins)
        for each in columns
    )
    if found := [
        f"{name}={','.join(map(spelled, cuts))}" for name, cuts in plan if cuts and caseless(name) not in given
    ]:
        log.info("cutting numbers into ranges at %s", " ".join(found))
    return reading.changed(plan=plan)


def _leaving_out(columns: list[ColumnProfile], some: list[ColumnProfile], reason: str) -> list[ColumnProfile]:
    names = [column.name for column in some]
    if names:
        log.info("%s leaves out %s: %s", option("columns", "all"), listed(names), reason)
    return [column for column in columns if column.name not in names]
