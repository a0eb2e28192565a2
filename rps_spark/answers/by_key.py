"""Put any question to each key of an input or a state, and join the answers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rps_spark.answers.questions import Answer
from rps_spark.answers.subjects import Input, Subject, schema_of
from rps_spark.errors import InputError, NoAnswer
from rps_spark.patterns import limits
from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.advice import nearly_unique
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally, added_up
from rps_spark.schema.keys import in_order, key_in_words, key_table
from rps_spark.schema.names import caseless, listed
from rps_spark.state.coverage import coverage
from rps_spark.state.keyed import key_snapshot, passing_keys, rolled_up, tests_only_keys
from rps_spark.state.sketches import without_keys
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.tables import key_summary, key_warnings
from rps_spark.tasks.key_runners import KeyedInput, KeyRunner, run_side_by_side
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Passes, run_passes
from rps_spark.writing.pattern_table import joined_by_key

Question = Callable[[Sequence[Subject], Options], Passes[Answer]]
_Side = KeyedInput | Snapshot

# The rows of small keys are held, so many cells at a time. Larger keys are read again, so many in one pass.
HELD_CELLS = 1 << 27
KEYS_A_PASS = 64

_ALIKE_FOR_ALL_KEYS = ("cuts", "ranked_by", "group", "others", "where", "metric_name")
_SUMMED = ("patterns", "kept_rows", "group_rows", "other_rows")


def ask(question: Question, subjects: Sequence[Subject], options: Options) -> Answer:
    """Answer a question: for each key, if the options or a state have keys, and otherwise once."""
    by = options.schema.by or next(filter(None, (schema_of(subject).by for subject in subjects)), ())
    answer = _ask_each_key(question, subjects, options, by) if by else run_passes(question(subjects, options))
    return with_coverage(answer, subjects, options)


def with_coverage(answer: Answer, subjects: Sequence[Subject], options: Options) -> Answer:
    """Add to an answer which time it covers, and whether it is damped. Only a plain count of all rows is exact."""
    laws = [each.sample.settings if isinstance(each, Snapshot) else each.engine.options.settings for each in subjects]
    settings = max(laws, key=lambda law: law.rate)
    tally = answer.tally
    summary = answer.summary | coverage(tally, settings, schema_of(subjects[0]))
    summary["exact"] = summary["exact"] and not settings.rate and not tally.change_warnings()
    if options.time_range and not tally.rows:
        summary["warnings"] = [f"no row lies in {options.time_range.given}.", *summary["warnings"]]
    return Answer(replace(answer.table, is_damped=bool(settings.rate)), summary, tally)


def _ask_each_key(question: Question, subjects: Sequence[Subject], options: Options, by: Sequence[str]) -> Answer:
    sides = [_side_of(subject, by, options) for subject in subjects]
    where = options.schema.selection.where
    if all(isinstance(subject, Snapshot) and tests_only_keys(subject.schema, options.schema) for subject in subjects):
        options = replace(options, schema=options.schema.changed(where=None))
    schema = sides[0].schema if isinstance(sides[0], Snapshot) else sides[0].engine.options.schema
    keys = in_order(list({key for side in sides for key in _keys_of(side)}), schema)
    asking = _Asking(question, sides, options)
    # With no key, an answer about no rows has the columns and says why it is empty.
    found = dict(asking.outcomes(keys)) if keys else {"": asking.outcome_of_no_rows()}
    answers = {key: found[key] for key in keys or found}
    good = {key: answer for key, answer in answers.items() if isinstance(answer, Answer)}
    if not good:
        key, error = next(iter(answers.items()))
        raise InputError(f"no key has an answer. For {key_in_words(key, by)}, {error}" if keys else str(error))

    table = joined_by_key([answer.table for answer in good.values()], key_table(list(good) if keys else [], schema))
    summary = _summary(answers, sides, by if keys else ())
    if "where" in summary:
        summary["where"] = where
    summary["warnings"] = [*_split_groups(subjects, by), *summary["warnings"]]
    return Answer(table, summary | ({} if keys else key_summary({}, by, ())), added_up(map(_tally_of, sides)))


def _split_groups(subjects: Sequence[Subject], by: Sequence[str]) -> list[str]:
    """Warn of a rollup over a column by which a long table's groups may have been split."""
    for schema in (subject.schema for subject in subjects if isinstance(subject, Snapshot)):
        whole = set(map(caseless, [*by, *schema.shape.group_by]))
        merged = [name for name in schema.by if caseless(name) not in whole]
        if merged and schema.shape.group_by:
            return [
                f"if a group had lines with several values of {listed(merged)}, it counts here as a row for each. "
                "For whole groups, ask the input."
            ]
    return []


def _side_of(subject: Subject, by: Sequence[str], options: Options) -> _Side:
    if isinstance(subject, Input):
        return KeyedInput(*subject)
    if tests_only_keys(subject.schema, options.schema):
        subject = passing_keys(subject, options.schema)
    return rolled_up(subject, by)


def _tally_of(side: _Side) -> Tally:
    return side.sample.tally if isinstance(side, Snapshot) else side.tally


def _keys_of(side: _Side) -> Mapping[str, Any]:
    return side.keys.entries if isinstance(side, Snapshot) else side.census.rows


class _Asking:
    """Asks each key of some sides, with few passes over those that are input."""

    def __init__(self, question: Question, sides: Sequence[_Side], options: Options) -> None:
        self._question = question
        self._sides = sides
        self._inputs = [side for side in sides if isinstance(side, KeyedInput)]
        self._options = options

    def outcomes(self, keys: list[str]) -> Iterator[tuple[str, Answer | NoAnswer]]:
        """Give each key with its answer, or with the reason why it has none."""
        # A search would hold so much of a key's rows anyway.
        most_cells = limits.held_items(self._options.settings.keep_rows)
        cells = {key: sum(input.cells(key) for input in self._inputs) for key in keys}
        for some in _packed({key: size for key, size in cells.items() if size <= most_cells}):
            yield from zip(some, self._of_held(some), strict=True)
        large = [key for key in keys if cells[key] > most_cells]
        for start in range(0, len(large), KEYS_A_PASS):
            some = large[start : start + KEYS_A_PASS]
            yield from run_side_by_side({key: self._search(key, KeyRunner) for key in some}).items()

    def outcome_of_no_rows(self) -> Answer | NoAnswer:
        subjects = [_without_rows(side) if isinstance(side, Snapshot) else Input(side.engine) for side in self._sides]
        return run_passes(self._question(subjects, self._options))

    def _of_held(self, keys: list[str]) -> Iterator[Answer | NoAnswer]:
        runners = {input: input.held(keys) for input in self._inputs}
        return in_threads(lambda key: run_passes(self._search(key, lambda input, key: runners[input].pop(key))), keys)

    def _search(self, key: str, runner_of: Callable[[KeyedInput, str], KeyRunner]) -> Passes[Answer | NoAnswer]:
        subjects = [
            self._of_state(side, key) if isinstance(side, Snapshot) else Input(runner_of(side, key))
            for side in self._sides
        ]
        try:
            return (yield from self._question(subjects, self._options))
        except NoAnswer as error:
            return error

    def _of_state(self, state: Snapshot, key: str) -> Snapshot:
        if key not in state.keys.entries:
            return _without_rows(state)
        return key_snapshot(state, key, holds_key=bool(self._options.schema.expressions))


def _without_rows(state: Snapshot) -> Snapshot:
    return Snapshot(Sample(state.sample.settings), without_keys(state.schema))


def _packed(cells: Mapping[str, int]) -> Iterator[list[str]]:
    """Cut keys into runs whose cells can be held together."""
    run: list[str] = []
    held = 0
    for key, size in cells.items():
        if run and held + size > HELD_CELLS:
            yield run
            run = []
            held = 0
        run.append(key)
        held += size
    if run:
        yield run


def _summary(answers: Mapping[str, Answer | NoAnswer], sides: Sequence[_Side], by: Sequence[str]) -> dict[str, Any]:
    """Return the counts of all the rows, what the keys' summaries share, and under `by_key` the rest of each."""
    good = [answer.summary for answer in answers.values() if isinstance(answer, Answer)]
    if not by:
        return good[0]
    tallies = list(map(_tally_of, sides))
    summary: dict[str, Any] = {name: sum(own[name] for own in good) for name in _SUMMED if name in good[0]}
    summary |= {name: sum(tally.row_counts()[name] for tally in tallies) for name in tallies[0].row_counts()}
    changes = [name for name in ("late_rows", *Tally().change_counts()) if name in good[0]]
    summary |= {name: sum(getattr(tally, name) for tally in tallies) for name in changes}
    summary["exact"] = all(own["exact"] for own in good)
    summary |= {name: good[0][name] for name in _ALIKE_FOR_ALL_KEYS if name in good[0]}

    of_keys = {
        key: each.summary if isinstance(each, Answer) else {"warnings": [str(each)]} for key, each in answers.items()
    }
    said_for_all = {*_ALIKE_FOR_ALL_KEYS, *changes, "bad_rows", "long_rows", "filtered_rows"}
    summary |= key_summary(of_keys, by, [name for name in good[0] if name not in said_for_all])
    warnings = [warning for tally in tallies for warning in tally.warnings()]
    return summary | {
        "warnings": [*warnings, *nearly_unique(len(answers), summary["rows"]), *key_warnings(of_keys, by)]
    }
