"""Let a question run on one key's rows as if they were the whole input, while many keys share each pass."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from rps_spark.errors import InputError
from rps_spark.sampling.randomness import generator
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.census import TakingCensus
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import AnyTask, OnSkipped, Runner, add_all
from rps_spark.tasks.passes import Pass, Passes, resume
from rps_spark.tasks.per_key import PerKey
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import Aggregator, MapTask, Result

Outcome = TypeVar("Outcome")


class _Holding(MapTask[CheckedRows]):
    """Brings the rows themselves here."""

    def __init__(self, counts: Counted | None) -> None:
        self.counts = counts

    def of(self, chunk: CheckedRows) -> CheckedRows:
        return chunk


class KeyedInput:
    """An input with keys, of which a census has been taken."""

    def __init__(self, engine: Runner, on_skipped: OnSkipped) -> None:
        self.engine = engine
        self._taking = TakingCensus(engine.options.settings, lists_keys=True)
        self.census, self.tally = engine.run(self._taking, on_skipped)

    def cells(self, key: str) -> int:
        """Return the room that a key's rows take."""
        return self.census.items[key] + self.census.rows[key]

    def held(self, keys: Iterable[str]) -> dict[str, "KeyRunner"]:
        """Bring the rows of some keys here in one pass, and return what runs tasks on each key's."""
        tasks = dict.fromkeys(keys, _Holding(self._taking.counts))
        return {key: KeyRunner(self, key, chunks) for key, chunks in self.run_each(tasks).items()}

    def run_each(self, tasks: Mapping[str, AnyTask]) -> dict[str, Any]:
        """Run each key's task on its rows, all in one pass."""
        per_key = PerKey(tasks, self.engine.options.settings.seed)
        found = {each.key: each.result for each in per_key.results(*self.engine.run(per_key))}
        no_rows = self.tally.of_rows(0)
        return {key: found[key] if key in found else self.run_here(task, [], no_rows) for key, task in tasks.items()}

    def run_here(self, task: AnyTask, chunks: list[CheckedRows], tally: Tally) -> Any:
        rng = generator(self.engine.options.settings.seed, task.batch, task.stage)
        return task.finish(add_all(task, chunks, rng).total, tally)


class KeyRunner:
    """Runs tasks on one key's rows: those that are `held`, or else in a pass. Its census has reported any bad rows."""

    def __init__(self, input: KeyedInput, key: str, held: list[CheckedRows] | None = None) -> None:
        self.options = input.engine.options
        self.input = input
        self.key = key
        self._held = held

    @property
    def item_names(self) -> dict[str, str]:
        return self.input.engine.item_names

    def run(self, task: Aggregator[Any, Any, Result], on_skipped: OnSkipped = None) -> Result:
        latest = self.input.census.latest
        result: Result
        if task.spans_keys:
            result = self.input.run_here(task, [latest.as_chunk()] if latest else [], self.input.tally)
        elif self._held is None:
            result = self.input.run_each({self.key: task})[self.key]
        else:
            tally = self.input.tally.of_rows(sum(len(chunk.rows) for chunk in self._held))
            result = self.input.run_here(task, self._held, tally)
        return result


def run_side_by_side(searches: Mapping[str, Passes[Outcome]]) -> dict[str, Outcome]:
    """Run each key's search to its end. In every round, one pass over each input serves all that wait for it."""
    results = {}
    outcomes: dict[str, Any] = dict.fromkeys(searches)
    while outcomes:
        wanted = {}
        for key, outcome in outcomes.items():
            try:
                wanted[key] = resume(searches[key], outcome)
            except StopIteration as end:
                results[key] = end.value
        outcomes = _shared_outcomes(wanted)
    return results


def _shared_outcomes(wanted: Mapping[str, Pass]) -> dict[str, Any]:
    """Return the result or the refusal of each key's pass."""
    outcomes = {}
    by_input = defaultdict[KeyedInput, dict[str, AnyTask]](dict)
    for key, each in wanted.items():
        if isinstance(each.runner, KeyRunner) and not each.task.spans_keys:
            by_input[each.runner.input][key] = each.task
        else:
            outcomes[key] = each.outcome()
    for input, tasks in by_input.items():
        try:
            outcomes |= input.run_each(tasks)
        except InputError as error:
            outcomes |= dict.fromkeys(tasks, error)
    return outcomes
