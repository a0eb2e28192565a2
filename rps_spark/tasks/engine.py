"""What every engine is, and the parts of running a task that do not depend on where it runs."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.random import Generator

from rps_spark.reading.chunks import BadRow, Block
from rps_spark.reading.clues import Clues, settle
from rps_spark.reading.files.cutting import item_names
from rps_spark.reading.files.storage import Entry
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options
from rps_spark.tasks.task import Aggregator, Listing, Result

AnyTask = Aggregator[Any, Any, Any]
_POLL_SECONDS = 0.5


class Subtotal(NamedTuple):
    """A task's total over some of the input."""

    total: Any
    tally: Tally
    block_rows: Counter[Block]


def add_all(
    task: AnyTask, chunks: Iterable[Any], rng: Generator, before: Mapping[Block, int] | None = None
) -> Subtotal:
    """`before` has the number of rows before each block, where the chunks are not the whole input in order."""
    total, tally, block_rows = task.start(), Tally(), Counter[Block]()
    for chunk in chunks:
        if isinstance(chunk, CheckedRows):
            block, position = chunk.parsed.origin.block, tally.rows_read
            if before is not None:
                position = before.get(block, 0) + block_rows[block]
                block_rows[block] += chunk.tally.rows_read
            chunk, tally = replace(chunk, position=position), tally.merge(chunk.tally)
        total = task.add(total, chunk, rng)
        if task.is_done(total):
            break
    return Subtotal(total, tally, block_rows)


def merge_all(task: AnyTask, subtotals: Iterable[Subtotal], rng: Generator) -> Subtotal:
    total, tally, block_rows = task.start(), Tally(), Counter[Block]()
    for other in subtotals:
        # The tallies first, since they refuse rows that do not go together.
        tally, total = tally.merge(other.tally), task.merge(total, other.total, rng)
        block_rows.update(other.block_rows)
    return Subtotal(total, tally, block_rows)


class Engine(ABC):
    """An opened input, over which any task runs. A bad row raises an error that names it, unless it is skipped."""

    progress_unit = ""

    def __init__(self, options: Options, files: Sequence[Entry]) -> None:
        if options.reading.exclude:
            options = replace(options, item_names=options.item_names | item_names(files, options.reading))
        self.options, self.files = options, files
        self.keep: Callable[[BadRow], None] | None = None
        """Is given each row that is skipped."""
        self.progress_bar: Callable[[str], Any] | None = None
        """Makes a tqdm for a unit."""

    def run(self, task: Aggregator[Any, Any, Result]) -> Result:
        with self._showing_progress():
            total, tally, _ = self._total(task)
        return task.finish(total, tally)

    def each(self, task: Listing[Result]) -> Iterator[tuple[Result, Tally]]:
        """Each chunk's result, so that they need not all be held. In the input's order if the task needs that."""
        with self._showing_progress():
            yield from self._each(task)

    def survey(self) -> Clues | None:
        """Settle what the options leave open about reading the input. None if they leave nothing open."""
        if (clues := self._clues()) is not None:
            self.options = replace(self.options, reading=settle(self.options.reading, clues))
        return clues

    @abstractmethod
    def table(self, task: Listing[Any]) -> Any:
        """The results as one table: Arrow's in process, and a DataFrame on Spark."""

    @abstractmethod
    def _total(self, task: AnyTask) -> Subtotal: ...

    @abstractmethod
    def _each(self, task: Listing[Result]) -> Iterator[tuple[Result, Tally]]: ...

    @abstractmethod
    def _clues(self) -> Clues | None: ...

    @abstractmethod
    def _progress(self) -> tuple[int, int | None]:
        """How much is done, and of how much."""

    @contextmanager
    def _showing_progress(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            if self.progress_bar and not done.wait(_POLL_SECONDS):
                with self.progress_bar(self.progress_unit) as bar, suppress(Exception):
                    while not done.wait(_POLL_SECONDS):
                        finished, bar.total = self._progress()
                        bar.update(finished - bar.n)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
