"""Run any task for each key of --by, in one pass."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from rps_spark.patterns.items import places_in
from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.randomness import Stage, fingerprint_of, generator
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.census import Census
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import AnyTask
from rps_spark.tasks.keyed_rows import KeyedRows, RowsOfKey
from rps_spark.tasks.sampling import columns_to_keep
from rps_spark.tasks.task import Task

# Rows wait until they take so many cells together, since each call of a task has a fixed cost.
# An executor has less memory to spare than a process of its own.
WAITING_CELLS = 1 << 24
WAITING_CELLS_IN_PROCESS = 1 << 26
# Fewer rows of a key go on waiting. They take no more room than a total would.
ROWS_FOR_A_TOTAL = 2000
MOST_ROWS_FOR_A_TOTAL = 100_000


class KeyTotal(NamedTuple):
    """One key's total, with the number of rows in it and a hash of the key and those rows."""

    total: Any
    rows: int
    fingerprint: int


class KeyResult(NamedTuple):
    key: str
    result: Any
    fingerprint: int


class KeyPart(NamedTuple):
    """One key's total and its rows that are in no total yet. It has at least one of the two."""

    key: str
    total: KeyTotal | None
    waiting: RowsOfKey | None = None


@dataclass
class KeyTotals:
    """The totals of the larger keys, and the rows that are in no total yet. It changes in place."""

    census: Census
    totals: dict[str, KeyTotal] = field(default_factory=dict)
    waiting: list[KeyedRows] = field(default_factory=list)
    left_waiting: int = 0
    """How many cells went on waiting when rows were last added to totals."""

    @property
    def waiting_cells(self) -> int:
        return sum(part.size for part in self.waiting)


class PerKey(Task[KeyTotals, tuple[KeyTotals, Tally]]):
    """Keeps a total of a task for each key. `results` then finishes them one by one.

    A key's random numbers follow from the key and from its rows, and not only from the seed. So keys are independent,
    and so are two runs that have one seed and different rows. Else their samples could not be merged.
    """

    def __init__(
        self,
        tasks: AnyTask | Mapping[str, AnyTask],
        seed: int,
        keep_columns: Sequence[str] | None = None,
        in_process: bool = False,
        total_rows: int = 0,
    ) -> None:
        """Give one task for all keys, or one for each key that is wanted.

        Unless `keep_columns` is None, a task sees those columns and a plain table's cells. `total_rows` is how many
        rows a total may hold.
        """
        self.tasks = tasks
        self.seed = seed
        self.rows_for_a_total = min(max(ROWS_FOR_A_TOTAL, total_rows), MOST_ROWS_FOR_A_TOTAL)
        self.keep_columns = keep_columns
        self.waiting_cells = WAITING_CELLS_IN_PROCESS if in_process else WAITING_CELLS
        each_task = list(tasks.values()) if isinstance(tasks, Mapping) else [tasks]
        self.weighs = any(task.weighs for task in each_task)
        self.counts = next(filter(None, (task.counts for task in each_task)), None)
        self.batch = each_task[0].batch
        self._wanted = pa.array(list(tasks), pa.string()) if isinstance(tasks, Mapping) else None

    def start(self) -> KeyTotals:
        return KeyTotals(Census())

    def add(self, total: KeyTotals, chunk: CheckedRows, rng: Generator) -> KeyTotals:
        if not len(chunk.indexes):
            return total
        some = self._keyed(chunk, None if self.keep_columns is None else columns_to_keep(chunk, self.keep_columns))
        if not len(some):
            return total
        total.census.add(some)
        if self._wanted is not None:
            is_wanted = (places_in(some.keys.words, self._wanted) >= 0)[some.keys.codes]
            some = some if is_wanted.all() else some.take(np.flatnonzero(is_wanted))
        if len(some):
            total.waiting.append(some)
        return self._unless_crowded(total, rng)

    def merge(self, total: KeyTotals, other: KeyTotals, rng: Generator) -> KeyTotals:
        total.census.merge(other.census)
        for key, theirs in other.totals.items():
            ours = total.totals.get(key)
            total.totals[key] = theirs if ours is None else self._merged(key, ours, theirs)
        total.waiting += other.waiting
        self._make_room(total)
        return self._unless_crowded(total, rng)

    def flush(self, total: KeyTotals, rng: Generator) -> KeyTotals:
        """Add the waiting rows of the larger keys to their totals."""
        if not total.waiting:
            return total
        some = KeyedRows.concatenate(total.waiting)
        is_large = np.bincount(some.keys.codes) >= self.rows_for_a_total
        total.waiting = [some]
        if is_large.any():
            # Equal rows in two partitions must not be drawn alike.
            salt = int(rng.integers(2**63))

            def added(of_key: tuple[str, RowsOfKey]) -> tuple[str, KeyTotal]:
                key, rows = of_key
                task = self._task_of(key)
                new = self._with_rows(task, KeyPart(key, total.totals.get(key), rows), salt)
                return key, new._replace(total=task.pruned(new.total))

            large = [(key, rows) for key, rows in some.by_key() if len(rows.indexes) >= self.rows_for_a_total]
            total.totals.update(list(in_threads(added, large)))
            staying = np.flatnonzero(~is_large[some.keys.codes])
            total.waiting = [some.take(staying).compacted()] if len(staying) else []
        total.left_waiting = total.waiting_cells
        self._make_room(total)
        return total

    def finish(self, total: KeyTotals, tally: Tally) -> tuple[KeyTotals, Tally]:
        return total, tally

    def parts(self, total: KeyTotals) -> list[KeyPart]:
        """Return what there is of each key that has rows."""
        parts = {key: KeyPart(key, own) for key, own in total.totals.items()}
        if total.waiting:
            some = KeyedRows.concatenate(total.waiting)
            parts |= {key: KeyPart(key, total.totals.get(key), rows) for key, rows in some.by_key()}
        return list(parts.values())

    def result(self, part: KeyPart, tally: Tally, task: AnyTask | None = None) -> KeyResult:
        """Finish one key. Another `task` may stand in, if the key has no total yet."""
        task = task or self._task_of(part.key)
        whole = self._with_rows(task, part, salt=0) if part.waiting else part.total
        assert whole
        return KeyResult(part.key, task.finish(whole.total, tally.of_rows(whole.rows)), whole.fingerprint)

    def results(self, total: KeyTotals, tally: Tally) -> Iterator[KeyResult]:
        """Give the result of each key that has rows. That of a small key is made only when it is asked for."""
        return (self.result(part, tally) for part in self.parts(total))

    def _keyed(self, chunk: CheckedRows, columns: KeptColumns | None) -> KeyedRows:
        return KeyedRows.of(chunk, columns)

    def _make_room(self, total: KeyTotals) -> None:
        """See to it that one process can hold these keys, where one must hold them all."""

    def _unless_crowded(self, total: KeyTotals, rng: Generator) -> KeyTotals:
        # Rows that go on waiting are copied each time, so the time between grows with them.
        is_crowded = total.waiting_cells > max(self.waiting_cells, 2 * total.left_waiting)
        return self.flush(total, rng) if is_crowded else total

    def _task_of(self, key: str) -> AnyTask:
        return self.tasks[key] if isinstance(self.tasks, Mapping) else self.tasks

    def _with_rows(self, task: AnyTask, part: KeyPart, salt: int) -> KeyTotal:
        assert part.waiting
        before = part.total or KeyTotal(task.start(), 0, 0)
        fingerprint = fingerprint_of(part.key, part.waiting.row_hash, before.fingerprint, salt)
        total = task.add(before.total, part.waiting.taken().as_chunk(), self._generator(fingerprint))
        return KeyTotal(total, before.rows + len(part.waiting.indexes), fingerprint)

    def _merged(self, key: str, ours: KeyTotal, theirs: KeyTotal) -> KeyTotal:
        task = self._task_of(key)
        fingerprint = fingerprint_of(ours.fingerprint, theirs.fingerprint)
        total = task.merge(ours.total, theirs.total, self._generator(fingerprint))
        return KeyTotal(task.pruned(total), ours.rows + theirs.rows, fingerprint)

    def _generator(self, fingerprint: int) -> Generator:
        return generator(self.seed, self.batch, Stage.KEYS, fingerprint)
