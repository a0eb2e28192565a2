"""Rows with their outlier scores, as a table and for the terminal."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.writing.spelling import readable
from rps_spark.writing.terminal import aligned, identity_columns, printable


class Scores(NamedTuple):
    """The outlier scores of some rows, with their reasons. Row r's reasons are `reasons[offsets[r]:offsets[r + 1]]`."""

    values: Floats
    offsets: Ints
    reasons: Rows

    def take(self, rows: Ints) -> "Scores":
        counts = np.diff(self.offsets)[rows]
        offsets = offsets_of(counts)
        chosen = np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], counts)
        return Scores(self.values[rows], offsets, self.reasons.take(chosen))

    @staticmethod
    def concatenate(parts: list["Scores"]) -> "Scores":
        values = np.concatenate([part.values for part in parts])
        reason_counts = np.concatenate([np.diff(part.offsets) for part in parts])
        reasons = concatenate([part.reasons for part in parts])
        return Scores(values, offsets_of(reason_counts), reasons)


class ScoredRows(NamedTuple):
    """Scores beside what identifies their rows.

    places: each row's position in the input, or null where rows have no order.
    ids: each row's group in a long table, or null.
    """

    places: pa.Array
    ids: pa.Array
    scores: Scores

    def take(self, rows: Ints) -> "ScoredRows":
        return ScoredRows(self.places.take(rows), self.ids.take(rows), self.scores.take(rows))

    def followed_by(self, other: "ScoredRows") -> "ScoredRows":
        places = pa.concat_arrays([self.places, other.places])
        ids = pa.concat_arrays([self.ids, other.ids])
        return ScoredRows(places, ids, Scores.concatenate([self.scores, other.scores]))

    def highest(self, count: int, earlier: "ScoredRows | None" = None) -> "ScoredRows":
        """Return the `count` rows of highest score, of these and the `earlier` ones, which win ties."""
        top = self.take(np.argsort(-self.scores.values, kind="stable")[:count])
        if earlier is None:
            return top
        return earlier.followed_by(top).highest(count)

    def reasons(self, spelled: pa.Array) -> pa.Array:
        """Group `spelled`, which has an entry for each reason, into a list for each row."""
        return pa.ListArray.from_arrays(self.scores.offsets.astype(np.int32), spelled)

    def to_arrow(self) -> pa.Table:
        reasons = self.reasons(self.scores.reasons.to_arrow())
        return pa.table({"row": self.places, "id": self.ids, "score": self.scores.values, "reason": reasons})


def scored_text(rows: ScoredRows) -> str:
    """Return a table for the terminal."""
    columns = identity_columns(rows.places, rows.ids)
    columns["score"] = [f"{score:.2f}" for score in rows.scores.values]
    reasons = pc.binary_join(rows.reasons(readable(rows.scores.reasons)), "; ")
    columns["reason"] = [printable(text) for text in reasons.to_pylist()]
    return aligned(columns, last_is_text=True)
