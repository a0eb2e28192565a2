"""What a stream writes after each batch: its sampled patterns or a ranking, and its summary."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.by_key import ask
from rps_spark.answers.questions import Answer
from rps_spark.answers.subjects import Subject
from rps_spark.answers.top import find_top
from rps_spark.state.coverage import is_dated
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.tables import state_table
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.passes import Passes
from rps_spark.tasks.replanning import misfit_warnings
from rps_spark.writing.pattern_table import PatternTable


def stream_results(
    state: Snapshot, first_batch: int, ranking: int | None = None
) -> tuple[PatternTable, dict[str, Any]]:
    """Return a state's output and its summary, in a run that began with the batch of this number."""
    found = state_table(state)
    return ranking_of_state(state, ranking) if ranking else found.table, run_summary(found.summary, state, first_batch)


def run_summary(summary: dict[str, Any], state: Snapshot, first_batch: int) -> dict[str, Any]:
    """Add to a state's summary what a run has done."""
    entries = (entry for entry in state.sample.history if entry["batch"] >= first_batch)
    return summary | {
        "source_version": state.taken.version,
        "finished_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "rebuilt_periods": sum(entry.get("rebuilt_periods", 0) for entry in entries),
        "warnings": [*summary["warnings"], *misfit_warnings(state)],
    }


def ranking_of_state(state: Snapshot, n: int) -> PatternTable:
    """Return the top patterns under a state's own norms, each with its `rank` and the time that it is `as_of`.

    That is the time of the latest row, or if rows have no dates, the present.
    """
    settings = state.sample.settings
    options = make_options({"min_norm": settings.min_norm, "max_norm": settings.max_norm})

    def ranked(subjects: Sequence[Subject], options: Options) -> Passes[Answer]:
        answer = yield from find_top(subjects[0], options, n)
        figures = answer.table.figures.append_column("rank", pa.array(np.arange(1, len(answer.table) + 1)))
        return answer._replace(table=replace(answer.table, figures=figures))

    table = ask(ranked, [state], options).table
    tally = state.sample.tally
    latest = tally.latest if is_dated(tally, settings, state.schema) else None
    as_of = pa.scalar(
        int(time.time() if latest is None else latest) * 10**6, pa.timestamp("us", state.schema.timing.time_zone)
    )
    return replace(table, times=pa.table({"as_of": pa.repeat(as_of, len(table))}))
