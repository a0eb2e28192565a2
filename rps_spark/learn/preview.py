"""Look at an input's labels before a classifier meets them: how many rows it has, and whether they are sorted."""

from typing import NamedTuple

import pyarrow.compute as pc

from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import MapTask

ENOUGH_ROWS = 2000
"""An input with so many rows fills two batches of the usual size."""
# A sorted file has few runs of each label, as one of several sorted files has, and long ones.
_RUNS_A_LABEL = 3
_SHORTEST_MEAN_RUN = 20
# No later label makes up for so many further runs.
_MOST_FURTHER_RUNS = 100


class Preview(NamedTuple):
    """What a look has found. Beyond `ENOUGH_ROWS`, it may have stopped counting."""

    rows: int
    is_sorted: bool


class _Runs(NamedTuple):
    rows: int
    labelled: int
    labels: list[str]


class _ListingRuns(MapTask[_Runs]):
    """Lists the label of each run of equally labelled rows."""

    in_order = True

    def of(self, chunk: CheckedRows) -> _Runs:
        labels = LabelledRows.of(chunk).labels
        known = labels.drop_null()
        return _Runs(len(labels), len(known), pc.run_end_encode(known).values.to_pylist())


def preview(engine: Engine) -> Preview:
    """Read the input until it is clear that it is neither small nor sorted by class."""
    rows = labelled = 0
    runs: list[str] = []
    for part, _ in engine.each(_ListingRuns()):
        rows += part.rows
        labelled += part.labelled
        runs += part.labels[1:] if runs[-1:] == part.labels[:1] else part.labels
        if rows >= ENOUGH_ROWS and len(runs) > _RUNS_A_LABEL * len(set(runs)) + _MOST_FURTHER_RUNS:
            break
    has_few_runs = 1 < len(runs) <= _RUNS_A_LABEL * len(set(runs))
    return Preview(rows, has_few_runs and labelled >= _SHORTEST_MEAN_RUN * len(runs))
