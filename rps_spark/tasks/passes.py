"""A search as a generator that yields the passes it needs, so that a plain loop can let many searches share each."""

from collections.abc import Generator
from typing import Any, NamedTuple

from rps_spark.errors import InputError
from rps_spark.tasks.engine import AnyTask, OnSkipped, Runner
from rps_spark.tasks.task import Result


class Pass(NamedTuple):
    """A task that is to be run over an input."""

    runner: Runner
    task: AnyTask
    on_skipped: OnSkipped = None

    def outcome(self) -> Any:
        """Run it, and return its result or its refusal."""
        try:
            return self.runner.run(self.task, self.on_skipped)
        except InputError as error:
            return error


Passes = Generator[Pass, Any, Result]
"""Yields each pass that it needs, is sent that task's result, and in the end returns its own."""
NO_PASS: tuple[Pass, ...] = ()
"""What a step yields from that needs none, where others of its kind do."""


def resume(search: Passes[Any], outcome: Any) -> Pass:
    """Hand a search the outcome of its last pass, and return its next. Raises StopIteration once it has its result."""
    return search.throw(outcome) if isinstance(outcome, InputError) else search.send(outcome)


def run_passes(search: Passes[Result]) -> Result:
    """Run one search by itself."""
    outcome = None
    try:
        while True:
            outcome = resume(search, outcome).outcome()
    except StopIteration as end:
        result: Result = end.value
        return result
