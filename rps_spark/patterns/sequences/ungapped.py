"""Count and draw the distinct subsequences of rows when gaps have no limit, with a table for each row in turn."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Flags, Floats, Ints, kernel
from rps_spark.patterns.drawing import accumulate, choose
from rps_spark.patterns.limits import MAX_TABLE_CELLS
from rps_spark.patterns.rows import Columns, Rows
from rps_spark.patterns.sequences.arithmetic import log_of
from rps_spark.patterns.sequences.drawn import Drawn
from rps_spark.patterns.sequences.overlaps import Terms, new_terms
from rps_spark.patterns.sequences.table import Layout, StepScratch, fill_table, lay_out, new_layout, new_step_scratch
from rps_spark.patterns.sequences.walk import walk


class _Workspace(NamedTuple):
    """Scratch space that is large enough for any one of the rows."""

    cells: Floats
    layout: Layout
    scratch: StepScratch
    terms: Terms


def log_counts(rows: Rows, max_norms: Ints) -> Floats:
    """Count the patterns of each row r by norm, from 1 to `max_norms[r]`, and return the logarithms end to end.

    A row that is past the limits gets NaN.
    """
    counts, in_logs = _count(rows.columns(), max_norms, _new_workspace(rows, max_norms))
    return np.log(counts, out=counts, where=~in_logs)


def draw(rows: Rows, counts: Ints, max_norms: Ints, factors: Floats, rng: np.random.Generator) -> Rows:
    """Draw `counts[r]` patterns of up to `max_norms[r]` items from each row r. `factors` has log F for each norm."""
    drawn = Drawn.with_room(counts, max_norms)
    _draw(rows.columns(), max_norms, _new_workspace(rows, max_norms), factors, counts, rng, drawn)
    return drawn.as_patterns(rows)


def _new_workspace(rows: Rows, max_norms: Ints) -> _Workspace:
    assert rows.step_starts is not None
    table_sizes = (rows.norms + 1) * (max_norms + 1)
    return _Workspace(
        cells=np.empty(min(int(table_sizes.max(initial=0)), MAX_TABLE_CELLS)),
        layout=new_layout(rows.longest, len(rows.vocabulary)),
        scratch=new_step_scratch(rows.longest, int(max_norms.max(initial=0))),
        terms=new_terms(needed=not rows.step_starts.all()),
    )


@kernel
def _count(rows: Columns, max_norms: Ints, workspace: _Workspace) -> tuple[Floats, Flags]:
    """Return the counts of all the rows end to end, and which of them are logarithms."""
    cells, layout, scratch, terms = workspace
    counts = np.empty(max_norms.sum())
    in_logs = np.empty(len(counts), np.bool_)
    filled = 0
    for row in range(len(max_norms)):
        if max_norms[row] == 0:
            continue
        table = lay_out(rows, row, max_norms[row], layout, cells)
        is_counted = fill_table(table, layout, scratch, terms)
        for norm in range(1, table.width):
            counts[filled] = cells[table.steps * table.width + norm] if is_counted else np.nan
            in_logs[filled] = table.in_logs
            filled += 1
    return counts, in_logs


@kernel
def _draw(
    rows: Columns,
    max_norms: Ints,
    workspace: _Workspace,
    factors: Floats,
    counts: Ints,
    rng: np.random.Generator,
    drawn: Drawn,
) -> None:
    """Fill each row's table, and for each of its patterns choose a norm and then a subsequence of that norm."""
    cells, layout, scratch, terms = workspace
    # Once a table is full, the walk can borrow the cursors as scratch space.
    order = scratch.cursors
    by_norm = np.empty(len(factors))
    by_size = np.empty(len(factors))
    pattern = 0
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        table = lay_out(rows, row, max_norms[row], layout, cells)
        fill_table(table, layout, scratch, terms)
        for norm in range(table.width):
            count = cells[table.steps * table.width + norm]
            by_norm[norm] = factors[norm] + log_of(count, table.in_logs)
        accumulate(by_norm, table.width)

        row_start = rows.offsets[row]
        for _ in range(counts[row]):
            start = drawn.offsets[pattern]
            norm = choose(by_norm, table.width, rng.random())
            walk(table, layout, order, by_size, drawn, start, norm, rng)
            for index in range(start, start + norm):
                drawn.positions[index] += row_start
            pattern += 1
            drawn.offsets[pattern] = start + norm
