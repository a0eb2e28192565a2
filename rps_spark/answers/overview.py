"""The answers that a report shows about a state."""

from collections.abc import Callable

from rps_spark.answers.questions import Answer
from rps_spark.answers.rules import RuleFilter, find_rules, rule_options
from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.options import make_options
from rps_spark.writing.report.page import Section

_SHOWN = 10
# A report should not wait for a long search.
_MOST_PATTERNS = 20_000


def overview(sample: Sample) -> list[Section]:
    if sample.log_total is None:
        return []
    return [
        _section(
            "Top patterns",
            "The best patterns of two or three items in the kept rows. rps top lists more.",
            lambda: find_top(sample, make_options({"min_norm": 2}), _SHOWN),
        ),
        _section(
            "Rules",
            "The most frequent rules in the kept rows that hold at least half of the time. rps rules lists more.",
            lambda: find_rules(sample, rule_options({}), _SHOWN, RuleFilter(), _MOST_PATTERNS),
        ),
    ]


def _section(title: str, meaning: str, ask: Callable[[], Answer]) -> Section:
    try:
        answer = ask()
    except InputError as error:
        return Section(title, f"None are shown, because {error}")
    return Section(
        title, " ".join([meaning, *(f"Warning: {each}" for each in answer.summary["warnings"])]), answer.table
    )
