"""What rules predict for each row."""

import os
import warnings
from typing import Any, NamedTuple, Unpack

from rps_spark.answers.opener import Opener, Sampled, as_data_was_read
from rps_spark.answers.questions import checked_count
from rps_spark.answers.row_results import results_by_row
from rps_spark.answers.rules import RuleFilter, find_rules, rule_options
from rps_spark.answers.spans import of_time
from rps_spark.answers.stored import open_patterns_or_rules
from rps_spark.errors import InputError
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.options.time_range import TimeRange, split_off_time
from rps_spark.reading.python_batches import imported, is_pandas, is_spark
from rps_spark.reading.stored_patterns import from_records
from rps_spark.schema.spelled_items import items_in, unknown_item_doubts
from rps_spark.state.keyed import whole
from rps_spark.state.snapshot import Snapshot
from rps_spark.storage.paths import is_table_name
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.passes import run_passes
from rps_spark.tasks.recommending import Recommending
from rps_spark.writing.pattern_table import PatternTable, TableKind, refuse_keys

_RULES_OF_A_STATE = 10_000


class RuleBook(NamedTuple):
    """Some rules, and the state that they come from, if they do."""

    rules: PatternTable
    state: Snapshot | None = None

    @staticmethod
    def of_state(state: Snapshot) -> "RuleBook":
        state = whole(state)
        answer = run_passes(find_rules(state, rule_options({}), _RULES_OF_A_STATE, RuleFilter(sort="leverage")))
        return RuleBook(answer.table, state)

    @staticmethod
    def of_table(table: PatternTable, source: str) -> "RuleBook":
        if len(table) and table.kind is not TableKind.RULES:
            raise InputError(f"{source} holds patterns, not rules. Give what `rps rules` wrote, or a state.")
        refuse_keys(table, source)
        return RuleBook(table)

    def options_from(self, keywords: dict[str, Any]) -> Options:
        """Check the options for the rows, and have a plain table read so that it can have the rules' items."""
        if self.state:
            keywords = {"max_gap": self.state.sample.settings.max_gap} | keywords
        items = items_in(self.rules.patterns)
        if len(self.rules):
            predicted = self.rules.figures["consequent"].combine_chunks().flatten().unique().to_pylist()
            items += [item for item in predicted if isinstance(item, str)]
        return options_by_support(keywords).asking_for(items)

    def task_for(self, engine: Engine, n: int) -> Recommending:
        names = engine.item_names or (self.state.sample.tally.names if self.state else {})
        return Recommending(self.rules, checked_count(n), engine.options, names)

    def doubts_for(self, engine: Engine) -> list[str]:
        if not len(self.rules):
            return ["there are no rules, so nothing is recommended."]
        of_state = self.state.sample.tally.change_warnings() if self.state else []
        return of_state + unknown_item_doubts(items_in(self.rules.patterns), engine.options.schema)


def rules_of_frame(frame: Any, source: str) -> RuleBook:
    """Take rules from a frame of Spark, pandas or Arrow, or from a list of dicts."""
    if is_spark(frame):
        records = [row.asDict() for row in frame.collect()]
    elif is_pandas(frame):
        records = frame.to_dict("records")
    else:
        held = imported(frame)
        records = held.to_pylist() if hasattr(held, "to_pylist") else held
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{source} must be a frame of rules, as association_rules gives, a sampler or a path.")
    return RuleBook.of_table(from_records(records, source), source)


def _rule_book(opener: Opener, rules: Any, asked: TimeRange) -> RuleBook:
    if isinstance(rules, Sampled):
        return RuleBook.of_state(of_time(rules._snapshot, asked))
    if asked and (not isinstance(rules, str | os.PathLike) or is_table_name(os.fspath(rules))):
        raise InputError(f"{asked.given} asks a state with periods, and these rules are a table. Leave it out.")
    if not isinstance(rules, str | os.PathLike):
        return rules_of_frame(rules, "the first argument")
    location = os.fspath(rules)
    if is_table_name(location):
        from rps_spark.spark.failures import plain_errors

        with plain_errors():
            return rules_of_frame(opener.spark.start().table(location.removeprefix("table:")), location)
    stored = open_patterns_or_rules(location, opener.spark, asked)
    return RuleBook.of_state(stored) if isinstance(stored, Snapshot) else RuleBook.of_table(stored, location)


def rules_and_rows(opener: Opener, rules: Any, data: Any, keywords: Keywords) -> tuple[RuleBook, Engine]:
    """Open the two arguments of `recommend` and `rps recommend`. Rows for a state's rules are read as its own were."""
    if isinstance(rules, str):
        opener.start_spark_for(rules, data, keywords.get("format"))
    asked, others = split_off_time(keywords)
    book = _rule_book(opener, rules, asked)
    as_read = as_data_was_read(others, book.state.schema, data) if book.state else others
    return book, opener.engine(data, book.options_from(as_read))


@with_keywords
def recommend(rules: Any, data: Any, n: int = 5, **options: Unpack[Keywords]) -> Any:
    """List for each row up to `n` items that it lacks, and that the rules which fire on it predict, best first.

    `rules` is a frame from `association_rules`, MLlib or mlxtend, a file or `table:` of rules, or a sampler or its
    folder. The result has `row` (int), `id` (str), `items` (list) and `confidences` (list of float). It is a Spark
    DataFrame if Spark reads `data`, and otherwise a pandas DataFrame, under the index of a pandas frame.

    >>> rules = [{"antecedent": ["tea"], "consequent": ["milk"], "confidence": 0.8}]
    >>> recommend(rules, [["tea"], ["tea", "milk"]])["items"].tolist()
    [['milk'], []]
    """
    book, engine = rules_and_rows(Opener(), rules, data, options)
    for doubt in book.doubts_for(engine):
        warnings.warn(doubt, stacklevel=3)
    return results_by_row(engine, book.task_for(engine, n), data)
