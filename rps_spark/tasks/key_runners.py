"""Let a question run on one key's rows as if they were the whole input, while many keys share each pass."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from rps_spark.option_names import for_same_caller
from rps_spark.sampling.randomness import generator
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.census import Capacity, TakingCensus
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import AnyTask, OnSkipped, Runner, add_all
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
        self._taking = TakingCensus(engine.options.settings, Capacity.for_answers())
        self.census, self.tally = engine.run(self._taking, on_skipped)

    def cells(self, key: str) -> int:
        """Return the room that a key's rows take."""
        return self.census.items[key] + self.census.rows[key]

    def held(self, keys: Iterable[str]) -> dict[str, "KeyRunner"]:
        """Bring the rows of some keys here in one pass, and return what runs tasks on each key's."""
        tasks = dict.fromkeys(keys, _Holding(self._taking.counts))
        chunks = self.run_each(tasks)

        def runner(own: list[CheckedRows]) -> KeyRunner:
            tally = self.tally.of_rows(sum(len(chunk.rows) for chunk in own))
            return KeyRunner(self, lambda task: self.run_here(task, own, tally))

        return {key: runner(own) for key, own in chunks.items()}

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
    """Runs tasks on one key's rows, with `run_on_key`. The input's skipped rows have been reported by its census."""

    def __init__(self, input: KeyedInput, run_on_key: Callable[[AnyTask], Any]) -> None:
        self.options = input.engine.options
        self._input = input
        self._run_on_key = run_on_key

    @property
    def item_names(self) -> dict[str, str]:
        return self._input.engine.item_names

    def run(self, task: Aggregator[Any, Any, Result], on_skipped: OnSkipped = None) -> Result:
        latest = self._input.census.latest
        result: Result
        if task.spans_keys:
            result = self._input.run_here(task, [latest.as_chunk()] if latest else [], self._input.tally)
        else:
            result = self._run_on_key(task)
        return result


class _Request(NamedTuple):
    input: KeyedInput
    key: str
    task: AnyTask
    result: Future[Any]


class SharedPasses:
    """Runs a job for each of some keys, side by side. Whenever all wait for their rows, one pass serves them."""

    def __init__(self) -> None:
        # A job sends a request whenever it waits, and None when it has ended.
        self._messages: SimpleQueue[_Request | None] = SimpleQueue()

    def runner(self, input: KeyedInput, key: str) -> KeyRunner:
        """Return what a job is to run its tasks with."""

        def run_on_key(task: AnyTask) -> Any:
            request = _Request(input, key, task, Future())
            self._messages.put(request)
            return request.result.result()

        return KeyRunner(input, run_on_key)

    def run(self, job: Callable[[str], Outcome], keys: list[str]) -> Iterator[Outcome]:
        """Give what the job returns for each key, in their order."""
        outcomes = [self._start(job, key) for key in keys]
        running = len(keys)
        while running:
            requests = list(filter(None, [self._messages.get() for _ in range(running)]))
            running = len(requests)
            self._serve(requests)
        return (outcome.result() for outcome in outcomes)

    def _start(self, job: Callable[[str], Outcome], key: str) -> Future[Outcome]:
        outcome: Future[Outcome] = Future()

        def work() -> None:
            try:
                outcome.set_result(job(key))
            except Exception as error:
                outcome.set_exception(error)
            finally:
                self._messages.put(None)

        # An interrupt must not wait for jobs that wait for a pass.
        threading.Thread(target=for_same_caller(work), daemon=True).start()
        return outcome

    def _serve(self, requests: list[_Request]) -> None:
        by_input = defaultdict(list)
        for request in requests:
            by_input[request.input].append(request)
        for input, own in by_input.items():
            try:
                results = input.run_each({request.key: request.task for request in own})
            except Exception as error:
                for request in own:
                    request.result.set_exception(error)
            else:
                for request in own:
                    request.result.set_result(results[request.key])
