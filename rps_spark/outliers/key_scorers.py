"""Score each row against the kept rows of its own key."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rps_spark.outliers.axes import Cells
from rps_spark.outliers.evidence import evidence_of, nothing_to_judge_by
from rps_spark.outliers.reasons import Reasons
from rps_spark.outliers.scorer import NEWS, Scorer, Scores
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.reading.keys import key_in_words
from rps_spark.reading.options import Reading
from rps_spark.reading.values.items import Text
from rps_spark.state.keyed import key_sample
from rps_spark.state.snapshot import Snapshot


class KeyScorers:
    """A scorer for each key of a state. Each is made where a row of its key first turns up."""

    def __init__(self, state: Snapshot, reading: Reading) -> None:
        tally = state.sample.tally
        if not state.keys.entries or not tally.language:
            raise nothing_to_judge_by(state.sample)
        self.item_type = pa.int64() if tally.item_type == "integer" else pa.string()
        self.are_sequences = tally.language == sequences.NAME
        self.kept_rows = sum(min(entry.rows, state.sample.settings.keep_rows) for entry in state.keys.entries.values())
        self._state = state
        self._reading = reading
        self._scorers: dict[str, Scorer | None] = {}

    def scores(self, rows: Rows, cells: Cells, keys: Text) -> Iterator[tuple[Ints, Scores]]:
        """Give the indexes of each key's rows, with their scores. A key with no kept rows is itself news."""
        order = np.argsort(keys.codes, kind="stable")
        codes, starts = np.unique(keys.codes[order], return_index=True)
        for key, indexes in zip(keys.words.take(codes).to_pylist(), np.split(order, starts[1:]), strict=True):
            scorer = self._scorer_of(key)
            if scorer:
                own_cells = {name: values.take(indexes) for name, values in cells.items()}
                yield indexes, scorer.scores(rows.take(indexes).without_unused_items(), own_cells)
            else:
                p_value = 1 / (self._state.sample.tally.rows + 1)
                no_reasons = Reasons.of_patterns(indexes[:0], rows.take(indexes[:0]))
                yield indexes, Scores(np.full(len(indexes), NEWS), np.full(len(indexes), p_value), [no_reasons])

    def descriptions(self, keys: list[str]) -> list[str]:
        """Return what goes before the explanation of each key's rows."""
        known = self._state.keys.entries
        return [key_in_words(key, self._state.reading.by) + (": " if key in known else " is a new key") for key in keys]

    def _scorer_of(self, key: str) -> Scorer | None:
        if key not in self._scorers:
            is_known = key in self._state.keys.entries
            evidence = evidence_of(key_sample(self._state, key), self._reading) if is_known else None
            self._scorers[key] = Scorer(evidence) if evidence else None
        return self._scorers[key]
