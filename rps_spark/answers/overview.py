"""The answers that a report shows about a state."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rps_spark.answers.by_key import ask
from rps_spark.answers.changes import Watch, changes_in
from rps_spark.answers.compare import Comparison, find_differences
from rps_spark.answers.min_support import common_enough
from rps_spark.answers.questions import Answer
from rps_spark.answers.rule_filters import RuleFilter, rule_options
from rps_spark.answers.rules import find_rules
from rps_spark.answers.subjects import Subject
from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.mining.significance import LEVEL
from rps_spark.options.time_range import TimeRange
from rps_spark.phrases import counted
from rps_spark.sampling.sample import Sample
from rps_spark.state.coverage import is_dated, time_text
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.passes import Passes, run_passes
from rps_spark.writing.headings import moment_text
from rps_spark.writing.lookalikes import LOOKALIKES
from rps_spark.writing.report.page import Section
from rps_spark.writing.report.timeline import Timeline

_SHOWN = 10
# The best by utility may all be of one large order.
_PATTERNS_TRIED = 100
# Many of the best rules are about the same rows as a better one.
_RULES_TRIED = 1000
_KEYS_SHOWN = 20
_SHOWN_A_KEY = 3
_EARLIER_SHARE = 0.8


def overview(state: Snapshot, min_support: int) -> list[Section]:
    """Return what has changed, if the rows span some time, then the rules, and the top patterns."""
    if state.sample.log_total is None:
        return []

    def common(answer: Answer) -> Answer:
        return _first_common(answer, state.sample, min_support, _SHOWN)

    sections = [
        _section(
            "Top patterns",
            "The best patterns of two or three items in the kept rows. rps top lists more.",
            lambda: common(run_passes(find_top(state, make_options({"min_norm": 2}), _PATTERNS_TRIED))),
        ),
        _section(
            "Rules",
            "The rules of highest leverage in the kept rows, each about other rows. rps rules lists more.",
            lambda: common(run_passes(find_rules(state, rule_options({}), _RULES_TRIED, RuleFilter(), at_most=_SHOWN))),
        ),
    ]
    last = _recent_steps(state.sample)
    if last is not None:
        meaning = f"The group is the rows {_recent_in_words(state, last)}, and the others are the earlier ones."
        sections.append(_section("What has changed", meaning, lambda: common(_changes(state, last))))
    return sections[::-1]


def timeline_of(state: Snapshot, asked: TimeRange, min_support: int, keys_where: str | None) -> Timeline:
    """Judge a state's periods, with all keys together. Only a pattern that enough rows have had is named."""
    calendar = state.sample.settings.calendar
    assert calendar
    watch = Watch()
    found = changes_in(state, watch.options_from({"where": keys_where}), watch, asked, by_key=False)
    start = found.first_asked
    sizes = found.sizes[start - found.first_period :]
    # An estimate may stand for a single kept row.
    a_kept_row = found.answer.summary.get("rows_a_kept_row", 1)
    shown = [
        at
        for at, (norm, history) in enumerate(zip(found.answer.table.patterns.norms, found.histories, strict=True))
        if not norm or history.sum() >= min_support * a_kept_row
    ]
    starts = calendar.starts_of(np.arange(start, start + len(sizes))).tolist()
    labels = [moment_text(time_text(time, state.schema, bool(calendar.zone))) for time in starts]
    notes = [
        f"The rows of each period of {calendar.name}, and the newest of {counted(len(shown), 'finding')}.",
        "A dashed line is what was expected. rps changes lists all.",
        *found.answer.summary["warnings"],
    ]
    places = [found.periods[at] - start for at in shown]
    findings = found.answer.table.take(np.array(shown, np.int64))
    return Timeline(labels, sizes, findings, places, [found.histories[at] for at in shown], " ".join(notes))


def _first_common(answer: Answer, sample: Sample, min_support: int, count: int) -> Answer:
    """Return the first lines of an answer that enough rows have, and no warning that quotes rarer items."""
    table = common_enough(answer.table, sample, min_support)
    warnings = [warning for warning in answer.summary["warnings"] if not warning.startswith(LOOKALIKES)]
    return Answer(table.take(np.arange(min(count, len(table)))), answer.summary | {"warnings": warnings})


def keys_overview(state: Snapshot, min_support: int) -> Section:
    """Return the top patterns of each of a state's largest keys."""
    entries = state.keys.entries
    common = (key for key, entry in entries.items() if entry.rows >= min_support)
    largest = sorted(common, key=lambda key: (-entries[key].rows, key))[:_KEYS_SHOWN]
    if not largest:
        return Section("Keys", f"This page is about all keys together. None has {counted(min_support, 'row')} or more.")
    some = replace(state, keys=KeyIndex({key: entries[key] for key in largest}))
    which = "each" if len(largest) == len(entries) else f"each of the {len(largest)} largest"
    meaning = (
        f"The rest of this page is about the rows of {counted(len(entries), 'key')} together. These are the best "
        f"patterns of two or three items for {which}. For a page on one key, give --where."
    )
    options = make_options({"min_norm": 2})

    def best(subjects: Sequence[Subject], _: Options) -> Passes[Answer]:
        (key,) = subjects
        assert isinstance(key, Snapshot)
        answer = yield from find_top(key, options, _PATTERNS_TRIED)
        return _first_common(answer, key.sample, min_support, _SHOWN_A_KEY)

    return _section("Keys", meaning, lambda: ask(best, [some], options))


def _recent_steps(sample: Sample) -> float | None:
    """Return how many of the latest time steps hold about a fifth of the kept rows, or None if all share one step."""
    if not sample.kept or not sample.kept.slots:
        return None
    steps = sample.kept.slots.times
    # Unknown steps are NaN, and fail this too.
    if not steps.min() < steps.max():
        return None
    earlier = steps[steps < np.quantile(steps, _EARLIER_SHARE)]
    return float(sample.reservoir.mass.time - earlier.max(initial=steps.min()))


def _recent_in_words(state: Snapshot, last: float) -> str:
    """Say which rows lie in the `last` time steps: by their times if they have any."""
    sample = state.sample
    assert sample.kept and sample.kept.slots
    times = sample.kept.facts.times[sample.kept.slots.times > sample.reservoir.mass.time - last]
    if not len(times) or np.isnan(times).any():
        return f"of the latest {counted(round(last, 6), 'time step')}"
    dated = is_dated(sample.tally, sample.settings, state.schema)
    first, final = (moment_text(time_text(float(time), state.schema, dated)) for time in (times.min(), times.max()))
    return f"from {first} to {final}"


def _changes(state: Snapshot, last: float) -> Answer:
    """Compare the `last` time steps with the rest. Only significant changes stay, as the chart shows no p-values."""
    comparison = Comparison(last=last)
    table = run_passes(find_differences([state], comparison.options_from({"max_norm": 2}), _SHOWN, comparison)).table
    significant = table.take(np.flatnonzero(table.figures["p_value"].to_numpy() < LEVEL))
    warnings = [] if len(significant) else ["nothing differs significantly."]
    return Answer(significant, {"warnings": warnings})


def _section(title: str, meaning: str, find: Callable[[], Answer]) -> Section:
    """Ask a question, and return its answer or the reason why there is none."""
    try:
        answer = find()
    except InputError as error:
        return Section(title, f"None are shown, because {error}")
    warnings = [f"Warning: {warning}" for warning in answer.summary["warnings"]]
    return Section(title, " ".join([meaning, *warnings]), answer.table)
