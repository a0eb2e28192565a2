"""Apply rules to rows: find what the rules that fire predict, and the row lacks."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Ints, kernel
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.matching.matches import Matches
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.schema.spelled_items import with_own_items
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options
from rps_spark.tasks.row_tasks import IDENTITY_FIELDS, RowMapTask
from rps_spark.values.item_names import with_ids
from rps_spark.writing.pattern_table import PatternTable


class Recommending(RowMapTask[pa.Table]):
    """Lists up to `n` items for each row. `names` are the @ITEM names by which the rules may call the rows' items.

    Rules are numbered by falling confidence, and one with several consequents counts as one rule for each.
    """

    def __init__(self, rules: PatternTable, n: int, options: Options, names: dict[str, str]) -> None:
        super().__init__(has_order=not options.schema.shape.group_by)
        self.n = n
        antecedents, self.items, self.confidences = _with_one_consequent(rules)
        encoded = self.items.dictionary_encode()
        consequents = Rows(np.arange(len(self.items) + 1), encoded.indices.to_numpy(), encoded.dictionary)
        self.consequents = with_ids(with_own_items(consequents, options.schema), names)
        antecedents = with_ids(with_own_items(antecedents, options.schema), names)
        self.matcher = Matcher.of(antecedents, options.settings.max_gap)
        lists = {"items": pa.list_(self.items.type), "confidences": pa.list_(pa.float64())}
        self.result_schema = pa.schema(IDENTITY_FIELDS | lists)

    def of(self, chunk: CheckedRows) -> pa.Table:
        rows = replace(chunk.rows, utilities=None)
        codes = codes_in(rows, self.consequents.vocabulary)
        item_count = len(self.consequents.vocabulary)
        counts = [np.empty(0, np.int64)]
        chosen = [np.empty(0, np.int32)]
        for run in self.matcher.runs(rows):
            row_offsets = rows.offsets[run.rows.start :]
            some = _best_rules(run.matches, row_offsets, codes, self.consequents.codes, item_count, self.n)
            counts.append(some[0])
            chosen.append(some[1])
        offsets = offsets_of(np.concatenate(counts)).astype(np.int32)
        best = np.concatenate(chosen)
        lists = [pa.ListArray.from_arrays(offsets, values.take(best)) for values in (self.items, self.confidences)]
        return pa.table([*self.identities(chunk), *lists], schema=self.result_schema)


def _with_one_consequent(rules: PatternTable) -> tuple[Rows, pa.Array, pa.Array]:
    """Return the antecedent, the consequent item and the confidence of each rule, the most confident first."""
    if not len(rules):
        return rules.patterns, pa.array([], pa.string()), pa.array([], pa.float64())
    consequents = rules.figures["consequent"].combine_chunks()
    owners = consequents.value_parent_indices().to_numpy()
    confidences = rules.figures["confidence"].to_numpy()[owners]
    order = np.argsort(-confidences, kind="stable")
    return rules.patterns.take(owners[order]), consequents.flatten().take(order), pa.array(confidences[order])


@kernel
def _best_rules(
    fired: Matches, row_offsets: Ints, row_items: Codes, consequents: Codes, item_count: int, n: int
) -> tuple[Ints, Codes]:
    """Choose for each row the first rule for each item that it lacks, up to `n`. Return their counts and numbers.

    row_items: the rows' items, numbered as the consequents are, with -1 for one that no rule predicts.
    """
    counts = np.zeros(len(fired.offsets) - 1, np.int64)
    chosen = np.empty(len(fired.patterns), np.int32)
    size = 0
    # The latest row that has each item, or has been given it.
    holder = np.full(item_count, -1, np.int64)
    for row in range(len(counts)):
        for item in row_items[row_offsets[row] : row_offsets[row + 1]]:
            if item >= 0:
                holder[item] = row
        for rule in np.sort(fired.patterns[fired.offsets[row] : fired.offsets[row + 1]]):
            if counts[row] == n:
                break
            if holder[consequents[rule]] != row:
                holder[consequents[rule]] = row
                chosen[size] = rule
                size += 1
                counts[row] += 1
    return counts, chosen[:size].copy()
