"""What a plain table's columns hold. Profiles of any parts merge, in any order, into that of the whole."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Floats, Words
from rps_spark.patterns.hashing import hash_text, hash_words
from rps_spark.patterns.threads import in_threads
from rps_spark.reading.plain.ranges import Histogram
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.values import durations
from rps_spark.values.cells import numbers_of, says_missing
from rps_spark.values.conventions import Conventions
from rps_spark.values.items import Text, encode_items, plain_column
from rps_spark.values.numbers import split_prices
from rps_spark.values.spelling import are_values, spelled
from rps_spark.values.vocabulary import is_text, matching

FEW_WORDS = 5
_HASHES = 1024
# The spellings of numbers are noted in a column of at most so many.
_MOST_SPELLINGS = 200
_PRICES_LOOKED_AT = 20
_ROWS_FOR_THREADS = 10_000
_PADDED = r"^0\d+$"
_VERSION = r"^\d+\.\d+\.\d+(\.\d+)?$|^\d+\.\d+-?[a-z]+\d*$"
_VERSION_NAME = re.compile(r"(?i:(.*[ _.-])?(version|ver|release|build|firmware))|.*[a-z]Version")
# A time of day has no days, units or sign, and fewer than 24 hours.
_SURELY_DURATION = r"^[-+]?\d+ day|^-?PT?-?\d|^INTERVAL|^(-\d+|2[4-9]|[3-9]\d|\d{3,}):\d\d:"


class Mark(Enum):
    """What a single cell, or a column's type, can show about the whole column."""

    NESTED = "it holds lists or objects"
    CATEGORY = "its file says that it is a category"
    TEXT_CATEGORY = "its file says that it is a category, and of text"
    DURATION = "it has a length of time that is no time of day"
    PRICE = "it has an amount with a currency"
    PADDED = "a number has a leading zero, as codes do"
    UNEVEN_ZEROS = "it has numbers such as 3.9 and 3.10 side by side"
    VERSION = "it has a word such as 3.1.2, or is called a version and has a number such as 3.10"


@dataclass(frozen=True)
class ColumnProfile:
    """What one column holds, over all the rows seen so far."""

    name: str
    words: int = 0
    """How many cells hold text that is no number."""
    value_words: int = 0
    """How many of those are booleans, dates, times of day or lengths of time."""
    other_words: frozenset[str] = frozenset()
    """A few of the others, and one more than FEW_WORDS if there are more."""
    modal_words: int = 0
    """How many cells repeat the commonest word of their part."""
    numbers: Histogram = field(default_factory=Histogram)
    fractions: int = 0
    """How many numbers are not whole."""
    successors: int = 0
    """How many numbers are one more than that of the row before."""
    spellings: frozenset[str] = frozenset()
    """How the numbers are written, if they are few."""
    seconds: Histogram = field(default_factory=Histogram)
    """The words that can be read as lengths of time."""
    marks: frozenset[Mark] = frozenset()
    hashes: Words = field(default_factory=lambda: np.empty(0, np.uint64))
    """The smallest hashes of the distinct cells, which show how many of those there are."""

    def merge(self, other: "ColumnProfile") -> "ColumnProfile":
        return ColumnProfile(
            self.name,
            words=self.words + other.words,
            value_words=self.value_words + other.value_words,
            other_words=frozenset(sorted(self.other_words | other.other_words)[: FEW_WORDS + 1]),
            modal_words=self.modal_words + other.modal_words,
            numbers=self.numbers.merge(other.numbers),
            fractions=self.fractions + other.fractions,
            successors=self.successors + other.successors,
            spellings=frozenset(sorted(self.spellings | other.spellings)[: 2 * _MOST_SPELLINGS]),
            seconds=self.seconds.merge(other.seconds),
            marks=self.marks | other.marks,
            hashes=np.union1d(self.hashes, other.hashes)[:_HASHES],
        )

    @property
    def cells(self) -> int:
        """How many cells are not empty."""
        return self.words + self.numbers.total

    @property
    def distinct(self) -> float:
        """About how many distinct cells there are."""
        if len(self.hashes) < _HASHES:
            return len(self.hashes)
        return (_HASHES - 1) * 2.0**64 / float(self.hashes[-1])


Profile = dict[str, ColumnProfile]
"""By caseless name, unless two columns have the same. It is empty until there are rows."""


def profile_of(table: pa.Table, schema: InputSchema, source: str) -> Profile:
    """Profile the columns of a table that make items."""
    names = find_columns(table.column_names, schema, source).plain if len(table) else ()
    uses = Counter(map(caseless, names))
    keys = [name if uses[caseless(name)] > 1 else caseless(name) for name in names]
    # Short columns are mostly Python's work, for which threads only wait on each other.
    mapper: Any = in_threads if len(table) >= _ROWS_FOR_THREADS else map
    return dict(zip(keys, mapper(lambda name: _profile(table, name, schema), names), strict=True))


def merge_profiles(one: Profile, other: Profile) -> Profile:
    merged = dict(one)
    for key, theirs in other.items():
        merged[key] = one[key].merge(theirs) if key in one else theirs
    return merged


def _profile(table: pa.Table, name: str, schema: InputSchema) -> ColumnProfile:
    column = plain_column(table, name)
    if pa.types.is_nested(column.type):
        return ColumnProfile(name.strip(), marks=frozenset({Mark.NESTED}))
    conventions = schema.conventions(name)
    values, text = numbers_of(column, name, conventions, {})
    profile = _of_numbers(values, name.strip())
    if text:
        profile = profile.merge(_of_words(text, name))
    marks = set(profile.marks)
    if pa.types.is_dictionary(table.column(name).type):
        marks |= {Mark.CATEGORY, Mark.TEXT_CATEGORY} if is_text(column.type) else {Mark.CATEGORY}
    if durations.is_duration(column) or (profile.seconds.total and _has_written_duration(column, name)):
        marks.add(Mark.DURATION)

    are_few = profile.distinct <= _MOST_SPELLINGS
    if profile.numbers.total and (are_few or (is_text(column.type) and not profile.fractions)):
        written = _as_written(column.filter(np.isfinite(values)), name)
        marks |= _marks_of_numbers(written, name, conventions.decimal or ".")
        profile = replace(profile, spellings=frozenset(written.to_pylist() if are_few else ()))
    return replace(profile, marks=frozenset(marks))


def _as_written(cells: pa.Array, name: str) -> pa.Array:
    """Return the distinct cells as text. Those that are text already are not respelled."""
    _, distinct = encode_items(cells.unique(), np.zeros(1, np.int64), name, {})
    return distinct if is_text(cells.type) else spelled(distinct, Conventions())


def _has_written_duration(column: pa.Array, name: str) -> bool:
    return is_text(column.type) and bool(matching(_as_written(column, name), _SURELY_DURATION).any())


def _of_numbers(values: Floats, name: str) -> ColumnProfile:
    # Adding zero turns -0.0 into 0.0.
    values = values[np.isfinite(values)] + 0.0
    distinct, counts = np.unique(values, return_counts=True)
    return ColumnProfile(
        name,
        numbers=Histogram.of(distinct, counts),
        fractions=int(counts[distinct != np.floor(distinct)].sum()),
        successors=int((np.diff(values) == 1).sum()),
        hashes=np.sort(hash_words(distinct.view(np.uint64)))[:_HASHES],
    )


def _of_words(text: Text, name: str) -> ColumnProfile:
    words = text.words
    uses = np.bincount(text.codes + 1, minlength=len(words) + 1)[1:]
    is_value = are_values(words)
    others = words.filter(~is_value)
    values = words.filter(is_value)

    seconds = durations.written_seconds(values)
    is_length = np.isfinite(seconds)
    lengths, of_word = np.unique(seconds[is_length] + 0.0, return_inverse=True)
    counts = np.bincount(of_word, uses[is_value][is_length]).astype(np.int64)
    seen = {
        Mark.VERSION: matching(others, _VERSION).any(),
        Mark.PRICE: len(others) > FEW_WORDS and _has_price(others[:_PRICES_LOOKED_AT]),
    }
    return ColumnProfile(
        name,
        words=int(uses.sum()),
        value_words=int(uses[is_value].sum()),
        other_words=frozenset(others[: FEW_WORDS + 1].to_pylist()),
        modal_words=int(uses[~says_missing(words)].max(initial=1)) - 1,
        seconds=Histogram.of(lengths, counts),
        marks=frozenset(mark for mark, is_seen in seen.items() if is_seen),
        hashes=np.sort(hash_text(words))[:_HASHES],
    )


def _has_price(words: pa.Array) -> bool:
    return bool(matching(words, r"\d").any() and split_prices(words)[1].is_valid().true_count)


def _marks_of_numbers(written: pa.Array, name: str, decimal: str) -> set[Mark]:
    """Tell what the distinct spellings of one writer's numbers show."""
    marks = {Mark.PADDED} if matching(written, _PADDED).any() else set()
    if matching(written, rf"^\d+[{decimal}]\d*[1-9]0+$").any():
        fractions = pc.extract_regex(written, rf"^\d+[{decimal}](?P<digits>\d+)$").drop_null().field("digits")
        lengths = pc.binary_length(fractions).to_numpy()
        # A program writes all its fractions to one length, or none with a last zero.
        if lengths[matching(fractions, "[1-9]0+$")].max() > lengths.min():
            marks.add(Mark.UNEVEN_ZEROS)
        if _VERSION_NAME.fullmatch(name.strip()):
            marks.add(Mark.VERSION)
    return marks
