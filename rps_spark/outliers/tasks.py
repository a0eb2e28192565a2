"""Score every row against a state's kept rows."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.outliers.axes import Cells
from rps_spark.outliers.key_scorers import KeyScorers
from rps_spark.outliers.reasons import Reasons, first_reasons
from rps_spark.outliers.scorer import Scorer, Scores
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.matching.matcher import check_kind
from rps_spark.patterns.rows import Rows, mixed_item_types
from rps_spark.schema.keys import key_texts
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.row_tasks import IDENTITY_FIELDS, RowMapTask
from rps_spark.values.item_names import with_ids, with_names
from rps_spark.values.items import Text
from rps_spark.writing.spelling import readable


class OutlierScoring(RowMapTask[pa.Table]):
    """Scores each chunk's rows into a table, which on Spark never passes through the driver.

    `names` and `input_names` are the @ITEM names of the state and of the input. If it `explains`, a further column has
    the reasons as one text. Any columns of the state's key come last, as text.
    """

    result_schema: pa.Schema

    def __init__(
        self,
        scorer: Scorer | KeyScorers,
        names: dict[str, str],
        input_names: dict[str, str],
        has_order: bool,
        explains: bool = False,
    ) -> None:
        super().__init__(has_order)
        self.scorer = scorer
        self.names = names
        self.input_names = {} if input_names == names else input_names
        self.item_type = pa.int64() if pa.types.is_integer(scorer.item_type) else pa.string()
        itemset = pa.list_(self.item_type)
        pattern = pa.list_(itemset) if scorer.are_sequences else itemset
        fields = {**IDENTITY_FIELDS, "score": pa.float64(), "reason": pa.list_(pattern), "p_value": pa.float64()}
        # A list of whole numbers has no room for a remark on an event's count.
        if explains or (scorer.are_sequences and self.item_type == pa.int64()):
            fields["explanation"] = pa.string()
        by = scorer.by if isinstance(scorer, KeyScorers) else ()
        self.key_names = [f"key_{name}" if name.casefold() in fields else name for name in by]
        self.result_schema = pa.schema(fields | dict.fromkeys(self.key_names, pa.string()))

    def of(self, chunk: CheckedRows) -> pa.Table:
        check_kind(chunk.rows, self.scorer.are_sequences, "the state holds")
        if not len(chunk.rows):
            return self.result_schema.empty_table()
        rows = self._as_in_state(chunk.rows)
        cells = chunk.parsed.cells
        if len(rows) < len(chunk.parsed.rows):
            cells = {name: values.take(chunk.indexes) for name, values in cells.items()}
        keys = (
            None if chunk.parsed.keys is None else Text(chunk.parsed.keys.codes[chunk.indexes], chunk.parsed.keys.words)
        )
        scores = self._scores(rows, cells, keys)
        reasons = first_reasons(scores.reasons)
        reasons = reasons._replace(patterns=canonical(reasons.patterns))
        offsets = reasons.offsets(len(rows)).astype(np.int32)
        columns = [*self.identities(chunk), scores.values, self._reason_lists(reasons, offsets), scores.p_values]
        if "explanation" in self.result_schema.names:
            texts = pc.coalesce(reasons.remarks, readable(reasons.patterns))
            columns.append(pc.binary_join(pa.ListArray.from_arrays(offsets, texts), "; "))
        if keys and self.key_names:
            columns += key_texts(keys.words.to_pylist(), self.key_names).take(keys.codes).columns
        return pa.table(columns, schema=self.result_schema)

    def _scores(self, rows: Rows, cells: Cells, keys: Text | None) -> Scores:
        """Score the rows, and spell their reasons."""
        if isinstance(self.scorer, Scorer):
            scores = self.scorer.scores(rows, cells)
            return scores._replace(reasons=[self._spelled(part) for part in scores.reasons])
        assert keys is not None
        whole = Scores(np.empty(len(rows)), np.empty(len(rows)), [])
        for indexes, own in self.scorer.scores(rows, cells, keys):
            whole.values[indexes] = own.values
            whole.p_values[indexes] = own.p_values
            whole.reasons.extend(self._spelled(part)._replace(rows=indexes[part.rows]) for part in own.reasons)
        return whole

    def _as_in_state(self, rows: Rows) -> Rows:
        """Spell the input's items as the state does."""
        if self.input_names:
            rows = with_ids(with_names(rows, self.input_names), self.names)
        if self.scorer.are_sequences and not len(rows.codes):
            # Rows with no items do not show that they are sequences.
            rows = replace(rows, step_starts=np.empty(0, np.bool_))
        return rows

    def _spelled(self, reasons: Reasons) -> Reasons:
        """Show the items of reasons by the state's names, and in its type."""
        patterns = with_names(reasons.patterns.without_unused_items(), self.names)
        try:
            items = patterns.vocabulary.cast(self.item_type)
        except pa.ArrowException:
            raise mixed_item_types("integer", str(patterns.item_type), "in the state and these rows, ") from None
        return reasons._replace(patterns=replace(patterns, vocabulary=items))

    def _reason_lists(self, reasons: Reasons, offsets: np.ndarray) -> pa.Array:
        """Return a list of patterns for each row. Where items are text, a remark takes the place of its subject."""
        patterns = reasons.patterns
        items = patterns.vocabulary.take(patterns.codes)
        if self.item_type == pa.string() and reasons.remarks.null_count < len(reasons.remarks):
            reason_of_item = np.repeat(np.arange(len(patterns)), patterns.norms)
            items = pc.coalesce(reasons.remarks.take(reason_of_item), items)
        return pa.ListArray.from_arrays(offsets, patterns.nest(items))
