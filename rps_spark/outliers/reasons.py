"""Why rows are odd, gathered from several kinds of evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.rows import Rows, concatenate, offsets_of

REASONS = 3
"""The most reasons that a row gets."""


class Reasons(NamedTuple):
    """Reasons for some rows of a chunk. Each field has an entry for each reason.

    rows: the row that it is for, in rising order.
    patterns: a rare pattern, or else the one column or event that the remark is about.
    remarks: what is odd about a number, in words. It is null where the pattern says it all.
    """

    rows: Ints
    patterns: Rows
    remarks: pa.Array

    @staticmethod
    def of_patterns(rows: Ints, patterns: Rows) -> "Reasons":
        return Reasons(rows, patterns, pa.nulls(len(rows), pa.string()))

    def take(self, indexes: Ints) -> "Reasons":
        return Reasons(self.rows[indexes], self.patterns.take(indexes), self.remarks.take(indexes))

    def where(self, stays: Flags) -> "Reasons":
        return self if stays.all() else self.take(np.flatnonzero(stays))

    def offsets(self, row_count: int) -> Ints:
        """Return where each row's reasons start, and then where the last one's end."""
        return offsets_of(np.bincount(self.rows, minlength=row_count))


def first_reasons(parts: Sequence[Reasons]) -> Reasons:
    """Return each row's first few reasons. Those of an earlier part come first."""
    filled = [part for part in parts if len(part.rows)] or parts[:1]
    reasons = filled[0]
    if len(filled) > 1:
        rows = np.concatenate([part.rows for part in filled])
        patterns = concatenate([part.patterns for part in filled])
        remarks = pa.concat_arrays([part.remarks for part in filled])
        reasons = Reasons(rows, patterns, remarks)
        if patterns.step_starts is not None:
            reasons = reasons.where(~_are_repeats(reasons))
        reasons = reasons.take(np.argsort(reasons.rows, kind="stable"))
    is_early = np.ones(len(reasons.rows), np.bool_)
    is_early[REASONS:] = reasons.rows[REASONS:] != reasons.rows[:-REASONS]
    return reasons.where(is_early)


def _are_repeats(reasons: Reasons) -> Flags:
    """Flag the patterns of one event on which their row also has a remark."""
    patterns = reasons.patterns
    keys = reasons.rows * len(patterns.vocabulary) + patterns.codes[patterns.offsets[:-1]]
    is_remark = reasons.remarks.is_valid().to_numpy(zero_copy_only=False)
    is_repeat = ~is_remark & (patterns.norms == 1)
    is_repeat[is_repeat] = np.isin(keys[is_repeat], keys[is_remark])
    return is_repeat


def single_items(codes: Ints, vocabulary: pa.Array, are_sequences: bool) -> Rows:
    """Return a pattern of one item for each code."""
    step_starts = np.ones(len(codes), np.bool_) if are_sequences else None
    return Rows(np.arange(len(codes) + 1), codes.astype(np.int32), vocabulary, None, step_starts)
