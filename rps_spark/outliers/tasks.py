"""Score every row against a state's kept rows."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.outliers.scorer import Scorer
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows, mixed_item_types
from rps_spark.reading.tables.long_tables import KEY_JOINT
from rps_spark.reading.text.item_names import with_ids, with_names
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Listing
from rps_spark.writing.scored_rows import ScoredRows, Scores


class OutlierScoring(Listing[ScoredRows]):
    """A row's place is counted within its chunk, until `placed` has told it what lies before that."""

    in_threads = True

    def __init__(self, scorer: Scorer, names: dict[str, str], input_names: dict[str, str], has_order: bool) -> None:
        self.scorer, self.names, self.needs_order = scorer, names, has_order
        self.input_names = {} if input_names == names else input_names
        self.are_sequences = scorer.rows.step_starts is not None
        self.item_type = pa.int64() if pa.types.is_integer(scorer.rows.vocabulary.type) else pa.string()
        pattern = pa.list_(pa.list_(self.item_type) if self.are_sequences else self.item_type)
        self.columns = pa.schema(
            {"row": pa.int64(), "id": pa.string(), "score": pa.float64(), "reason": pa.list_(pattern)}
        )

    def of(self, chunk: CheckedRows) -> ScoredRows:
        count, keys = len(chunk.indexes), chunk.parsed.keys
        ids = (
            pa.nulls(count, pa.string())
            if keys is None
            else pc.replace_substring(keys.take(chunk.indexes), KEY_JOINT, ", ")
        )
        # A line that was skipped keeps its place, so that the scores can be joined back to the input.
        dropped = np.sort([reject.line for reject in chunk.parsed.dropped])
        places = chunk.indexes + np.searchsorted(dropped, chunk.parsed.lines[chunk.indexes])
        known = pa.array(places, mask=np.full(count, not self.needs_order))
        return ScoredRows(known, ids, self.scores(chunk.rows), chunk.tally.rows_read + len(dropped))

    def scores(self, rows: Rows) -> Scores:
        if len(rows.codes) and (rows.step_starts is not None) != self.are_sequences:
            kinds = ("sequences", "itemsets") if self.are_sequences else ("itemsets", "sequences")
            raise InputError(f"the state holds {kinds[0]}, but these rows are {kinds[1]}. Read them as it was sampled.")
        if self.input_names:
            rows = with_ids(with_names(rows, self.input_names), self.names)
        if self.are_sequences and not len(rows.codes):
            rows = replace(rows, step_starts=np.empty(0, np.bool_))
        scores = self.scorer.scores(rows)
        reasons = with_names(scores.reasons, self.names)
        try:
            return scores._replace(
                reasons=canonical(replace(reasons, vocabulary=reasons.vocabulary.cast(self.item_type)))
            )
        except pa.ArrowException:
            raise mixed_item_types("integer", str(rows.vocabulary.type), "in the state and these rows, ") from None


def placed(rows: ScoredRows, before: int) -> ScoredRows:
    return rows._replace(places=pc.add(rows.places, before))


class OutlierTable(Listing[pa.Table]):
    """The same as a table, which on Spark never passes through the driver."""

    counts_dropped = True

    def __init__(self, scoring: OutlierScoring) -> None:
        self.scoring, self.schema, self.needs_order = scoring, scoring.columns, scoring.needs_order

    def of(self, chunk: CheckedRows) -> pa.Table:
        return placed(self.scoring.of(chunk), chunk.position).to_arrow().cast(self.schema)
