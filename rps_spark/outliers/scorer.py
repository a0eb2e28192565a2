"""A row's outlier score, from all the evidence that a state has: rare patterns, distant numbers, and novelties.

A novelty is what never happened among the kept rows: an unseen or missing value, or one far out of range.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.outliers.axes import Axes, Cells, EventCounts, TableAmounts
from rps_spark.outliers.calibration import Calibration, Panel
from rps_spark.outliers.evidence import KeptEvidence
from rps_spark.outliers.number_scorer import LEAST_ROWS, ODD, NumberScorer, NumberScores, references_among
from rps_spark.outliers.pattern_scorer import PatternScorer
from rps_spark.outliers.probing import PAIRS
from rps_spark.outliers.rarity import Rarities
from rps_spark.outliers.reasons import Reasons
from rps_spark.outliers.table_items import TableItems
from rps_spark.outliers.unseen import UnseenItems
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.hashing import hash_words
from rps_spark.patterns.rows import Rows

NOVELTY_SCORE = 100.0
"""A novelty, which has a value unlike that of any kept row, scores at least this. Any other row scores less."""

# Other scores are squeezed from here on, so that they keep their order and stay under NOVELTY_SCORE.
_SQUEEZED_FROM = NOVELTY_SCORE / 2
_DECIMALS = 9


class Scores(NamedTuple):
    """The scores of some rows, and the reasons from each kind of evidence, in the order in which to give them."""

    values: Floats
    p_values: Floats
    reasons: list[Reasons]


class Scorer:
    """Scores rows against a state's kept rows, of which at least one must have an item."""

    def __init__(self, kept: KeptEvidence) -> None:
        rows = kept.rows
        self.item_type = rows.item_type
        self.are_sequences = rows.step_starts is not None
        self.kept_rows = len(rows)
        self._table = TableItems(kept.plan) if kept.plan else None
        if self._table:
            rows = self._table.without_others(rows)
            self._is_expected = self._table.usually_filled(rows, kept.shares)
            self._holds_numbers = np.array([column.cuts is not None for column in kept.plan])
            rows = self._table.with_null_items(rows, self._is_expected)
        self._unseen = None
        if self._table or self.are_sequences:
            self._unseen = UnseenItems.of(rows, self._table, kept.is_whole)

        axes = _axes_of(kept)
        values = axes.values(rows, kept.cells) if axes else np.empty((len(rows), 0))
        has_only_numbers = axes and self._table and self._holds_numbers.all()
        self._patterns = None if has_only_numbers else PatternScorer.of(rows, kept.shares)
        order = self._order_by_content(values, kept.shares)
        panel = Panel.of(kept.shares, order)
        self._numbers = None
        if axes:
            self._numbers = NumberScorer(axes, values, panel, references_among(kept.shares, order, values.shape[1]))
        self._calibration = Calibration.of(panel, self._scores_if_new(panel.members))

    def scores(self, rows: Rows, cells: Cells) -> Scores:
        """Score at least one row. `cells` has their values, if they are a plain table's."""
        if self._table:
            rows = self._table.with_null_items(rows, self._is_expected)
        rarities = self._patterns.scores(rows) if self._patterns else None
        numbers = self._numbers.scores(self._numbers.axes.values(rows, cells)) if self._numbers else None
        unseen = self._unseen.in_rows(rows) if self._unseen else None

        evidence = np.full(len(rows), -np.inf)
        is_novel = np.zeros(len(rows), np.bool_)
        if rarities:
            evidence = rarities.values
        if numbers:
            evidence = np.maximum(evidence, numbers.scores)
            is_novel |= numbers.is_far
        if unseen:
            is_novel[unseen.rows] = True
        values = self._combined(evidence, is_novel)
        reasons = self._reasons(evidence, is_novel, rarities, numbers, unseen)
        return Scores(values, self._calibration.p_values(values), reasons)

    def _scores_if_new(self, members: Ints) -> Floats:
        """Return the scores that the panel's members would have, had they not been kept."""
        evidence = np.full(len(members), -np.inf)
        is_novel = np.zeros(len(members), np.bool_)
        if self._patterns:
            evidence = self._patterns.scores_if_new(members)
        if self._numbers:
            evidence = np.maximum(evidence, self._numbers.panel_scores)
            is_novel |= self._numbers.panel_is_far
        if self._unseen:
            is_novel |= self._unseen.would_be_novel[members]
        return self._combined(evidence, is_novel)

    def _combined(self, evidence: Floats, is_novel: Flags) -> Floats:
        if self._unseen is None:
            return evidence.round(_DECIMALS)
        squeezed = NOVELTY_SCORE - _SQUEEZED_FROM**2 / np.maximum(evidence, _SQUEEZED_FROM)
        scores = np.where(evidence > _SQUEEZED_FROM, squeezed, evidence)
        return np.where(is_novel, NOVELTY_SCORE + np.maximum(evidence, 0), scores).round(_DECIMALS)

    def _reasons(
        self,
        evidence: Floats,
        is_novel: Flags,
        rarities: Rarities | None,
        numbers: NumberScores | None,
        unseen: Reasons | None,
    ) -> list[Reasons]:
        """Give a novel row only its novelty. Give any other its strongest evidence, then the rest if that is odd."""
        leading = []
        following = []
        if numbers and self._numbers:
            leads = numbers.is_far | (~is_novel & (numbers.scores == evidence))
            follows = ~leads & ~is_novel & (numbers.scores >= ODD)
            leading.append(self._numbers.reasons(numbers, leads))
            following.append(self._numbers.reasons(numbers, follows))
        if rarities:
            owners = np.repeat(np.arange(len(evidence)), np.diff(rarities.offsets))
            counts = ~is_novel & ((rarities.values == evidence) | (rarities.values >= ODD))
            leading.append(Reasons.of_patterns(owners, rarities.reasons).where(counts[owners]))
        if unseen:
            leading.append(self._unless_remarked(unseen, numbers.is_far) if numbers else unseen)
        return leading + following

    def _unless_remarked(self, unseen: Reasons, is_far: Flags) -> Reasons:
        """Drop the unseen numbers of rows that are far out, since a remark already says more about those."""
        if self._table is None:
            return unseen
        items = unseen.patterns.vocabulary.take(unseen.patterns.codes)
        is_number = self._holds_numbers[self._table.columns_of(items)] & ~self._table.are_nulls(items)
        return unseen.where(~(is_number & is_far[unseen.rows]))

    def _order_by_content(self, values: Floats, shares: Floats) -> Ints:
        """List the kept rows in an order that does not depend on the engine that kept them."""
        hashes = self._patterns.hashes if self._patterns else np.zeros(len(shares), np.uint64)
        for on_axis in values.T:
            hashes = hash_words(hashes ^ np.nan_to_num(on_axis + 0.0, nan=-0.0).view(np.uint64))
        return np.lexsort((shares, hashes))


def _axes_of(kept: KeptEvidence) -> Axes | None:
    """Return the numbers that distance goes by, or None where patterns say it all."""
    if len(kept.rows) < LEAST_ROWS:
        return None
    if kept.rows.step_starts is not None:
        return EventCounts(kept.rows, kept.shares, kept.names)
    columns = [column for column in kept.plan if column.cuts is not None]
    # Flags and ratings alone are categories, unless there are too many for a row's probes to pair them up.
    if any(column.cuts for column in columns) or len(columns) > PAIRS:
        # With any other column there are patterns, which see to the empty cells.
        return TableAmounts(columns, kept.cells, marks_gaps=len(columns) == len(kept.plan))
    return None
