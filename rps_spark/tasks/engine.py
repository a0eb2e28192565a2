"""What every engine is, and the parts of running a task that do not depend on where it runs."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from numpy.random import Generator

from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.reading.chunks import BadRow, Block
from rps_spark.reading.clues import Clues, settle
from rps_spark.reading.files.cutting import item_names
from rps_spark.reading.files.storage import Entry
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.profile import Profile, merge_profiles, with_plan
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options
from rps_spark.tasks.survey import Profiling, files_profile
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
    total, tally, block_rows = task.start(), Tally(), Counter[Block]()
    for chunk in with_positions(task, chunks, before, block_rows):
        tally = tally.merge(chunk.tally) if isinstance(chunk, CheckedRows) else tally
        total = task.add(total, chunk, rng)
        if task.is_done(total):
            break
    return Subtotal(total, tally, block_rows)


def with_positions(
    task: AnyTask, chunks: Iterable[Any], before: Mapping[Block, int] | None, block_rows: Counter[Block]
) -> Iterator[Any]:
    """`before` has the number of rows before each block, where the chunks are not the whole input in order."""
    passed = 0
    for chunk in chunks:
        if isinstance(chunk, CheckedRows):
            block, position = chunk.parsed.origin.block, passed
            size = chunk.tally.rows_read + task.counts_dropped * len(chunk.parsed.dropped)
            if before is not None:
                position = before.get(block, 0) + block_rows[block]
                block_rows[block] += size
            chunk, passed = replace(chunk, position=position), passed + size
        yield chunk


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
        if options.reading.selection.exclude:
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

    def survey(self, *others: "Engine") -> Clues | None:
        """Settle what the options leave open about reading the input. None if they leave no spelling open.

        `others` are settled too, and the numbers of all are cut into the same ranges.
        """
        engines = (self, *others)
        clues, *_ = [engine._settle_spelling() for engine in engines]
        if self.options.reading.lacks_plan:
            profile = reduce(merge_profiles, (engine._profile() for engine in engines))
            plan = with_plan(self.options.reading, profile).plan
            for engine in engines:
                engine._read_as(engine.options.reading.changed(plan=plan))
        return clues

    def _settle_spelling(self) -> Clues | None:
        if (clues := self._clues()) is not None:
            self._read_as(settle(self.options.reading, clues))
        return clues

    def _read_as(self, reading: Reading) -> None:
        self.options = replace(self.options, reading=reading)

    def _profile(self) -> Profile:
        reading = self.options.reading
        if self.files and reading.format in LOCAL_FORMATS and (profile := files_profile(self.files, reading)):
            return profile
        return self.run(Profiling(reading))

    @abstractmethod
    def table(self, task: Listing[Any], is_checked: bool = False) -> Any:
        """The results as one table: Arrow's in process, and a DataFrame on Spark. An earlier pass may have checked."""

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
