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
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.sampling.sample import Sample
from rps_spark.values.numbers import is_number
from rps_spark.values.vocabulary import is_text


@dataclass(frozen=True)
class Features:
    """The columns of a feature matrix: column j stands for `patterns[j]`."""

    patterns: Rows
    max_gap: int | None = None

    @staticmethod
    def of(sample: Sample) -> "Features":
        """Make a feature of each distinct pattern in the reservoir, most drawn first."""
        slots = sample.reservoir.slots
        patterns = no_rows() if slots is None else count_distinct(slots.contents())[0]
        return Features(patterns, sample.settings.max_gap)

    def __len__(self) -> int:
        return len(self.patterns)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher.of(self.patterns, self.max_gap)

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        """Return a matrix of shape (rows, patterns), with 1 where a row contains a pattern."""
        offsets, columns, _ = self.matcher.match(rows)
        matrix = sparse.csr_matrix((np.ones(len(columns)), columns, offsets), shape=(len(rows), len(self)))
        matrix.sort_indices()
        return matrix

    def warn_of_other_type(self, items: pa.Array | pa.DataType) -> None:
        """Warn if items are of a type that may match no pattern. Items that are out of reach are given by type."""
        own = self.patterns.vocabulary
        kind = getattr(items, "type", items)
        has_no_items = pa.types.is_null(kind) or (isinstance(items, pa.Array) and not len(items))
        if has_no_items or not len(own) or _family(kind) == _family(own.type):
            return
        if _spells_ids_for(own, kind) or _spells_ids_for(items, own.type):
            return
        warnings.warn(
            f"the features were made from items of type {own.type}, such as {own[0].as_py()!r}, and these items "
            f"are of type {kind}, so they may match none. Give the items in the form in which they were sampled.",
            stacklevel=4,
        )

    def columns_in(self, earlier: "Features") -> Ints:
        """Return, for each column, the one that its pattern had among the earlier features, or -1."""
        if not len(earlier) or not len(self):
            return np.full(len(self), -1)
        keys = sort_keys(canonical(concatenate([self.patterns, earlier.patterns])))
        columns = pc.index_in(keys[: len(self)], value_set=keys[len(self) :])
        return columns.fill_null(-1).to_numpy().astype(np.int64)


def _family(kind: pa.DataType) -> str:
    """Name the group of types whose items can equal each other."""
    if is_text(kind):
        return "text"
    if is_number(kind):
        return "number"
    # Without its unit, as in timestamp[us].
    return str(kind).partition("[")[0]


def _spells_ids_for(items: pa.Array | pa.DataType, other: pa.DataType) -> bool:
    """Tell whether the items are mostly numbers written as text, and the others are numbers. Those do match."""
    if not (isinstance(items, pa.Array) and is_text(items.type) and is_number(other)):
        return False
    return bool(pc.match_substring_regex(items, r"^-?[\d.]+$").true_count > len(items) / 2)
