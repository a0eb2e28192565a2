"""What a pattern language must provide, and which one serves given rows."""

from typing import Protocol

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.deferred_rows import AnyRows
from rps_spark.patterns.itemsets import unweighted as itemsets
from rps_spark.patterns.itemsets import weighted as weighted_itemsets
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.sequences import language as sequences


class Language(Protocol):
    """A module with these members is a pattern language.

    A pattern weighs U * F in a row: its utility there (1 without utilities), times the measure's factor for its norm.
    Weights are natural logarithms.
    """

    NAME: str

    def refusal(self) -> str:
        """Say why a row's weight may be NaN, and what to do about it."""

    def log_weights(self, rows: Rows, measure: Measure) -> Floats:
        """Return each row's weight, which is the sum of U * F over its patterns."""

    def log_tables(self, rows: Rows, measure: Measure) -> tuple[Ints, Floats]:
        """Split each row's weight by norm. Row r has `values[offsets[r]:offsets[r + 1]]`, from norm 1 up."""

    def draw(self, rows: Rows, counts: Ints, measure: Measure, rng: np.random.Generator) -> Rows:
        """Draw `counts[r]` independent patterns from each row r, in row order, each in proportion to U * F."""


LANGUAGES: dict[str, Language] = {
    itemsets.NAME: itemsets,
    weighted_itemsets.NAME: weighted_itemsets,
    sequences.NAME: sequences,
}


def check_gap(rows: AnyRows, max_gap: int | None) -> None:
    """Refuse a limit on gaps for rows that are not sequences."""
    if max_gap is not None and rows.step_starts is None and rows.size:
        raise InputError(
            f"{option('max_gap')} limits the steps of sequences, and these rows are itemsets. Read them with "
            f"{option('format', 'tokens')}, {option('sequence_col')} or {option('order_col')}, or drop "
            f"{option('max_gap')}."
        )


def language_of(rows: AnyRows, measure: Measure) -> Language:
    """Choose the language for these rows and this measure, or refuse if the two do not go together."""
    check_gap(rows, measure.max_gap)
    if not measure.uses_utilities:
        return itemsets if rows.step_starts is None else sequences
    if rows.utilities is None:
        raise InputError(
            f"{option('measure', measure.name)} needs itemsets with utilities, and this input has none. Give them "
            f"with {option('format', 'utilities')} or {option('utility_col')}, or use {option('measure', 'freq')}."
        )
    return weighted_itemsets
