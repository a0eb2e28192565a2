"""What a state knows of ordinary rows."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import pyarrow as pa

from rps_spark.errors import StateError
from rps_spark.outliers.axes import Cells
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.items import without_items
from rps_spark.patterns.rows import Rows
from rps_spark.phrases import counted
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plan import PlainColumn
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.values.items import column_of


class KeptEvidence(NamedTuple):
    """The kept rows, and what goes with them.

    shares: (kept rows,) the share of all rows that each stands for.
    is_whole: whether no row was left out.
    names: the @ITEM names.
    plan, cells: a plain table's columns and their values. With no plan, the rows are only items.
    """

    rows: Rows
    shares: Floats
    is_whole: bool
    names: dict[str, str]
    plan: Sequence[PlainColumn] = ()
    cells: Cells = MappingProxyType({})


def evidence_of(sample: Sample, schema: InputSchema) -> KeptEvidence | None:
    """Return the evidence for rows that are read as the schema says, or None if no kept row has an item."""
    kept = sample.kept
    estimator = sample.estimator(by_utility=False)
    if kept is None or estimator is None or not len(estimator.rows.codes):
        return None
    rows = estimator.rows
    # Damping may have taken all the weights of a key down to nothing.
    weights = estimator.weights if estimator.weights.any() else estimator.weights + 1
    evidence = KeptEvidence(rows, weights / weights.sum(), kept.is_whole, sample.tally.names)
    if not schema.plan or kept.facts.columns is None:
        return evidence
    table = kept.facts.columns.table()
    if not {column.name for column in schema.plan} <= set(table.column_names):
        return evidence
    # Or else a cell whose item is excluded would look like the first empty one.
    rows = without_items(rows, pa.array(as_own_items(schema.selection.exclude, schema), pa.string()))
    cells = {column.name: column_of(table, column.name) for column in schema.plan}
    return evidence._replace(rows=rows, plan=schema.plan, cells=cells)


def nothing_to_judge_by(sample: Sample) -> StateError:
    return StateError(
        f"the state has seen {counted(sample.tally.rows, 'row')} and keeps none with an item, so there is "
        "nothing to judge a row by. Sample some ordinary rows first."
    )
