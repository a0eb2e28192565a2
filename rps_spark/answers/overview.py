"""The answers that a report shows about a state."""

from collections.abc import Callable

import numpy as np

from rps_spark.answers.compare import LEVEL, find_differences
from rps_spark.answers.questions import Answer
from rps_spark.answers.rules import RuleFilter, find_rules, rule_options
from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import make_options, options_by_support
from rps_spark.writing.report.page import Section

_SHOWN = 10
# A report should not wait for a long search.
_MOST_PATTERNS = 20_000


def overview(state: Snapshot) -> list[Section]:
    if state.sample.log_total is None:
        return []
    sections = [
        _section(
            "Top patterns",
            "The best patterns of two or three items in the kept rows. rps top lists more.",
            lambda: find_top(state, make_options({"min_norm": 2}), _SHOWN),
        ),
        _section(
            "Rules",
            "The most frequent rules in the kept rows that hold at least half of the time. rps rules lists more.",
            lambda: find_rules(state, rule_options({}), _SHOWN, RuleFilter(), _MOST_PATTERNS),
        ),
    ]
    steps = state.sample.kept.slots.times if state.sample.kept and state.sample.kept.slots else np.empty(0)
    if len(steps) and steps.min() < steps.max():
        last = float(state.sample.reservoir.mass.time - steps[steps < np.quantile(steps, 0.8)].max(initial=steps.min()))
        meaning = f"The group is the rows of the latest {last:,.6g} time steps, and the others are those before them."
        sections.append(_section("What has changed", meaning, lambda: _changes(state, last)))
    return sections


def _changes(state: Snapshot, last: float) -> Answer:
    """Only what is significant, since the chart shows no p-values."""
    answer = find_differences(state, options_by_support({"max_norm": 2}), _SHOWN, last=last)
    table = answer.table.take(np.flatnonzero(answer.table.figures["p_value"].to_numpy() < LEVEL))
    return Answer(table, {"warnings": [] if len(table) else ["nothing differs significantly."]})


def _section(title: str, meaning: str, ask: Callable[[], Answer]) -> Section:
    try:
        answer = ask()
    except InputError as error:
        return Section(title, f"None are shown, because {error}")
    return Section(
        title, " ".join([meaning, *(f"Warning: {each}" for each in answer.summary["warnings"])]), answer.table
    )
