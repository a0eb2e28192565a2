"""Score every row against a state's kept rows."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.outliers.scorer import Scorer
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.matching.matcher import check_kind
from rps_spark.patterns.rows import Rows, mixed_item_types
from rps_spark.reading.text.item_names import with_ids, with_names
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.row_listing import IDENTITY_FIELDS, RowListing
from rps_spark.writing.scored_rows import ScoredRows, Scores


class OutlierScoring(RowListing[ScoredRows]):
    """Scores each chunk's rows. `names` and `input_names` are the @ITEM names of the state and of the input."""

    def __init__(self, scorer: Scorer, names: dict[str, str], input_names: dict[str, str], has_order: bool) -> None:
        super().__init__(has_order)
        self.scorer = scorer
        self.names = names
        self.input_names = {} if input_names == names else input_names
        self.are_sequences = scorer.rows.step_starts is not None
        self.item_type = pa.int64() if pa.types.is_integer(scorer.rows.vocabulary.type) else pa.string()
        itemset = pa.list_(self.item_type)
        pattern = pa.list_(itemset) if self.are_sequences else itemset
        self.columns = pa.schema({**IDENTITY_FIELDS, "score": pa.float64(), "reason": pa.list_(pattern)})

    def of(self, chunk: CheckedRows) -> ScoredRows:
        return ScoredRows(*self.identities(chunk), self.scores(chunk.rows))

    def scores(self, rows: Rows) -> Scores:
        """Score rows as the input spells them, and spell the reasons as the state does."""
        check_kind(rows, self.are_sequences, "the state holds")
        if self.input_names:
            rows = with_ids(with_names(rows, self.input_names), self.names)
        if self.are_sequences and not len(rows.codes):
            # Rows with no items do not show that they are sequences.
            rows = replace(rows, step_starts=np.empty(0, np.bool_))
        scores = self.scorer.scores(rows)
        reasons = with_names(scores.reasons, self.names)
        try:
            reasons = canonical(replace(reasons, vocabulary=reasons.vocabulary.cast(self.item_type)))
        except pa.ArrowException:
            raise mixed_item_types("integer", str(rows.vocabulary.type), "in the state and these rows, ") from None
        return scores._replace(reasons=reasons)


class OutlierTable(RowListing[pa.Table]):
    """Scores each chunk's rows into a table, which on Spark never passes through the driver."""

    def __init__(self, scoring: OutlierScoring) -> None:
        super().__init__(scoring.in_order)
        self.scoring = scoring
        self.schema = scoring.columns

    def of(self, chunk: CheckedRows) -> pa.Table:
        return self.scoring.of(chunk).to_arrow().cast(self.schema)
