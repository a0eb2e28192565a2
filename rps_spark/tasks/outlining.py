"""Find what a state records of a batch beside its samples: the times of each period, and a long table's groups."""

from array import array
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc
from numpy.random import Generator

from rps_spark.options.periods import Calendar
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Words
from rps_spark.patterns.hashing import hash_text
from rps_spark.reading.chunks import BadRow, ParsedRows
from rps_spark.sampling.tally import Tally
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.state.ledger import EARLIER, Ledger, PeriodRecord
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import OnSkipped
from rps_spark.tasks.period_sampling import PeriodClock
from rps_spark.tasks.task import Task


@dataclass
class Outline:
    """The records of a batch's periods, and the hashes of their groups. It changes in place."""

    ledger: Ledger = field(default_factory=Ledger)
    pieces: dict[int, list[Words]] = field(default_factory=dict)

    @property
    def groups(self) -> dict[int, Words]:
        return {period: np.sort(np.concatenate(own)) for period, own in self.pieces.items() if own}


class Outlining(Task[Outline, Outline]):
    """Outlines a batch. A row that is bad or too long counts too, since a later line may join it."""

    takes_few_rows = True

    def __init__(self, clock: PeriodClock, lists_groups: bool) -> None:
        self.clock = clock
        self.lists_groups = lists_groups

    def start(self) -> Outline:
        return Outline()

    def add(self, total: Outline, chunk: CheckedRows, rng: Generator) -> Outline:
        parsed = chunk.parsed
        count = len(parsed.rows)
        if not count:
            return total
        good_times = self.clock.times_of(chunk)
        times = parsed.times
        if times is None:
            # A row that does not count has no time step of its own.
            times = np.full(
                count, good_times.max(initial=self.clock.batch if not self.clock.settings.batch_size else 0)
            )
            times[chunk.indexes] = good_times
        rows = np.arange(count) if chunk.unfiltered is None else chunk.unfiltered
        rows = rows[np.isfinite(times[rows])]
        is_good = np.zeros(count, np.bool_)
        is_good[chunk.indexes] = True
        is_long = ~is_good
        is_long[list(chunk.problems)] = False
        first_lines = times if parsed.first_times is None else parsed.first_times
        hashes = _hashes_of(parsed) if self.lists_groups else None

        periods = self.clock.periods_of(times[rows])
        order = np.argsort(periods, kind="stable")
        rows = rows[order]
        starts = np.flatnonzero(np.diff(periods[order], prepend=EARLIER - 1))
        places = periods[order][starts].tolist()
        columns = (
            np.minimum.reduceat(np.where(is_good, times, np.inf)[rows], starts),
            np.maximum.reduceat(np.where(is_good, times, -np.inf)[rows], starts),
            np.minimum.reduceat(first_lines[rows], starts),
            np.zeros(len(starts), np.int64),
            np.add.reduceat(is_long[rows].astype(np.int64), starts),
            np.diff(starts, append=len(rows)) * self.lists_groups,
        )
        records = map(PeriodRecord, *(column.tolist() for column in columns))
        own = Outline(Ledger(dict(zip(places, records, strict=True))))
        if hashes is not None and places:
            own.pieces = {place: [some] for place, some in zip(places, np.split(hashes[rows], starts[1:]), strict=True)}
        return self.merge(total, own, rng)

    def merge(self, total: Outline, other: Outline, rng: Generator) -> Outline:
        total.ledger = total.ledger.merge(other.ledger)
        for period, pieces in other.pieces.items():
            total.pieces.setdefault(period, []).extend(pieces)
        excess = sum(len(piece) for own in total.pieces.values() for piece in own) - limits.MAX_REMEMBERED_GROUPS
        for period in sorted(total.pieces):
            own = total.pieces[period]
            while own and excess > 0:
                dropped = min(excess, len(own[0]))
                own[:1] = [own[0][dropped:]] if dropped < len(own[0]) else []
                excess -= dropped
        return total

    def flush(self, total: Outline, rng: Generator) -> Outline:
        total.pieces = {period: [np.concatenate(own)] for period, own in total.pieces.items() if own}
        return total

    def finish(self, total: Outline, tally: Tally) -> Outline:
        return total


def _hashes_of(groups: ParsedRows) -> Words:
    """Hash each group's key, with its key of --by. States store these, so they may never change."""
    assert groups.ids is not None
    keys = groups.ids
    return hash_text(pc.binary_join_element_wise(keys, groups.keys.cells(), KEY_JOINT) if groups.keys else keys)


class BadRowCounter:
    """Counts the bad rows that it is called with by their period, or if they have no time, by their source."""

    def __init__(self, calendar: Calendar | None, on_skipped: OnSkipped = None) -> None:
        """It passes each on to `on_skipped`."""
        self._calendar = calendar
        self._on_skipped = on_skipped
        self._times = array("d")
        self._undated = Counter[str]()

    def __call__(self, row: BadRow) -> None:
        if row.time is None:
            self._undated[row.source] += 1
        else:
            self._times.append(row.time)
        if self._on_skipped:
            self._on_skipped(row)

    def ledger(self) -> Ledger:
        if self._calendar is None:
            return Ledger()
        counts = Counter(self._calendar.periods_of(np.array(self._times)).tolist())
        return Ledger({period: PeriodRecord(bad_rows=count) for period, count in counts.items()}, self._undated)
