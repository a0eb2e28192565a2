"""Patterns as features. A feature is a pattern, never a slot: a slot changes its meaning when it is replaced."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.distinct import canonical, count_distinct, sort_keys
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.reading.values.numbers import is_number
from rps_spark.reading.values.vocabulary import is_text
from rps_spark.sampling.sample import Sample


@dataclass(frozen=True)
class Features:
    """Column j stands for `patterns[j]`."""

    patterns: Rows
    max_gap: int | None = None

    @staticmethod
    def of(sample: Sample) -> "Features":
        """The reservoir's distinct patterns, most drawn first."""
        slots = sample.reservoir.slots
        return Features(no_rows() if slots is None else count_distinct(slots.contents())[0], sample.settings.max_gap)

    def __len__(self) -> int:
        return len(self.patterns)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher.of(self.patterns, self.max_gap)

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        """1 where a row contains a pattern."""
        offsets, columns, _ = self.matcher.match(rows)
        matrix = sparse.csr_matrix((np.ones(len(columns)), columns, offsets), shape=(len(rows), len(self)))
        matrix.sort_indices()
        return matrix

    def warn_of_other_type(self, items: pa.Array | pa.DataType) -> None:
        """Of the items that it is about to meet, or of their type where they are out of reach.

        Ids that were sampled as text and come again as numbers, or the other way round, do match.
        """
        own, kind = self.patterns.vocabulary, getattr(items, "type", items)
        is_empty = not len(own) or pa.types.is_null(kind) or (isinstance(items, pa.Array) and not len(items))
        if is_empty or _family(kind) == _family(own.type):
            return
        text, other = (own, kind) if is_text(own.type) else (items, own.type)
        if not (is_number(other) and isinstance(text, pa.Array) and is_text(text.type) and _spells_numbers(text)):
            warnings.warn(
                f"the features were made from items of type {own.type}, such as {own[0].as_py()!r}, and these items "
                f"are of type {kind}, so they may match none. Give the items in the form in which they were sampled.",
                stacklevel=4,
            )

    def columns_in(self, earlier: "Features") -> Ints:
        """For each column, the one that its pattern had among the earlier features, or -1."""
        if not len(earlier) or not len(self):
            return np.full(len(self), -1)
        keys = sort_keys(canonical(concatenate([self.patterns, earlier.patterns])))
        return pc.index_in(keys[: len(self)], value_set=keys[len(self) :]).fill_null(-1).to_numpy().astype(np.int64)


def _family(kind: pa.DataType) -> str:
    return "text" if is_text(kind) else "number" if is_number(kind) else str(kind).partition("[")[0]


def _spells_numbers(text: pa.Array) -> bool:
    return bool(pc.match_substring_regex(text, r"^-?[\d.]+$").true_count > len(text) / 2)
