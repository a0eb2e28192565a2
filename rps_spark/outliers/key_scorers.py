"""Score each row against the kept rows of its own key."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rps_spark.outliers.axes import Cells
from rps_spark.outliers.evidence import evidence_of, nothing_to_judge_by
from rps_spark.outliers.reasons import Reasons, single_items
from rps_spark.outliers.scorer import NOVELTY_SCORE, Scorer, Scores
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.keyed import key_sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.values.items import Text

_UNKNOWN_KEY = "the state has no rows of this key"


class KeyScorers:
    """A scorer for each key of a state. Each is made where a row of its key first turns up."""

    def __init__(self, state: Snapshot, schema: InputSchema) -> None:
        tally = state.sample.tally
        if not state.keys.entries or not tally.language:
            raise nothing_to_judge_by(state.sample)
        self.by = state.schema.by
        self.item_type = pa.int64() if tally.item_type == "integer" else pa.string()
        self.are_sequences = tally.language == sequences.NAME
        self.kept_rows = sum(min(entry.rows, state.sample.settings.keep_rows) for entry in state.keys.entries.values())
        self._state = state
        self._schema = schema
        self._scorers: dict[str, Scorer | None] = {}

    def scores(self, rows: Rows, cells: Cells, keys: Text) -> Iterator[tuple[Ints, Scores]]:
        """Give the indexes of each key's rows, with their scores. A key with no kept rows is itself novel."""
        order = np.argsort(keys.codes, kind="stable")
        codes, starts = np.unique(keys.codes[order], return_index=True)
        for key, indexes in zip(keys.words.take(codes).to_pylist(), np.split(order, starts[1:]), strict=True):
            scorer = self._scorer_of(key)
            if scorer:
                own_cells = {name: values.take(indexes) for name, values in cells.items()}
                yield indexes, scorer.scores(rows.take(indexes).without_unused_items(), own_cells)
            else:
                yield indexes, self._of_unknown_key(rows.take(indexes[:0]), len(indexes))

    def _of_unknown_key(self, no_rows: Rows, count: int) -> Scores:
        """Score so many rows of a key that has no kept rows. A reason of integers cannot say so."""
        reasons = Reasons.of_patterns(np.empty(0, np.int64), no_rows)
        if self.item_type == pa.string():
            words = pa.array([_UNKNOWN_KEY])
            patterns = single_items(np.zeros(count, np.int64), words, self.are_sequences)
            reasons = Reasons(np.arange(count), patterns, pa.repeat(words[0], count))
        p_value = 1 / (self._state.sample.tally.rows + 1)
        return Scores(np.full(count, NOVELTY_SCORE), np.full(count, p_value), [reasons])

    def _scorer_of(self, key: str) -> Scorer | None:
        if key not in self._scorers:
            is_known = key in self._state.keys.entries
            evidence = evidence_of(key_sample(self._state, key).drawn(), self._schema) if is_known else None
            self._scorers[key] = Scorer(evidence) if evidence else None
        return self._scorers[key]
