"""Sample a batch for each period, as for each key."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.ledger import EARLIER, Ledger
from rps_spark.state.periods import Part, entries_of, names_below, samples_in, with_periods
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import ContentReader
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.key_sampling import KeySampling
from rps_spark.tasks.keyed_rows import KeyedRows
from rps_spark.tasks.per_key import KeyPart, KeyTotals
from rps_spark.tasks.sampling import arrivals
from rps_spark.values.items import Text
from rps_spark.values.vocabulary import unify


class PeriodClock(NamedTuple):
    """Tells the period of each row of a batch, from its time or else from its time step."""

    settings: Settings
    batch: int
    rows_before: int
    floor: int

    @staticmethod
    def of(state: Snapshot) -> "PeriodClock":
        sample = state.sample
        return PeriodClock(sample.settings, sample.updates, sample.tally.rows_read, state.ledger.floor)

    def times_of(self, chunk: CheckedRows) -> Floats:
        times = chunk.times
        return arrivals(chunk, self.settings, self.batch, self.rows_before).steps if times is None else times

    def periods_of(self, times: Floats) -> Ints:
        """Return the period at which a state keeps each time. With no calendar, all are in period 0."""
        calendar = self.settings.calendar
        if calendar is None:
            return np.zeros(len(times), np.int64)
        periods = calendar.periods_of(times)
        return np.where(periods < self.floor, EARLIER, periods)


class PeriodSampling(KeySampling):
    """Samples each `Part`, whose name is its key. Under a rebuild, it takes only the rows of the `wanted` periods."""

    def __init__(self, state: Snapshot, engine: Engine, wanted: Collection[int] | None = None) -> None:
        whole = state.sample
        laws = [whole.settings.without_periods(ages) for ages in (False, True)[: 1 + whole.settings.ages]]
        # Their windows never move on with the whole one, so no row is late for its period.
        clocks = [Sample(law, tally=Tally(rows_read=whole.tally.rows_read), updates=whole.updates) for law in laws]
        super().__init__(clocks, engine)
        self._clock = PeriodClock.of(state)
        self._wanted_periods = None if wanted is None else np.array(list(wanted), np.int64)

    def floor_after(self, total: KeyTotals) -> int:
        """Return the first period that stays apart, once these rows have come."""
        latest = total.census.latest
        if latest is None:
            return self._clock.floor
        period = Part.of(latest.keys.words[latest.keys.codes[0]].as_py()).period
        return max(self._clock.floor, period - self.settings.keep_periods + 1)

    def flush(self, total: KeyTotals, rng: Generator) -> KeyTotals:
        floor = self.floor_after(total)
        for number, some in enumerate(total.waiting):
            codes = some.keys.codes.copy()
            names = unify(codes, _folded(some.keys.words, floor))
            total.waiting[number] = replace(some, keys=Text(codes, names))
        self._make_room(total)
        return super().flush(total, rng)

    def _keyed(self, chunk: CheckedRows, columns: KeptColumns | None) -> KeyedRows:
        some = KeyedRows.of(chunk, columns)
        periods = pa.array(self._clock.periods_of(self._clock.times_of(chunk))).dictionary_encode()
        keys = some.keys
        pairs = pa.array(periods.indices.to_numpy().astype(np.int64) * len(keys.words) + keys.codes).dictionary_encode()
        own_periods, own_keys = np.divmod(pairs.dictionary.to_numpy(), len(keys.words))
        numbers = periods.dictionary.take(own_periods)
        names = pc.binary_join_element_wise(numbers.cast(pa.string()), keys.words.take(own_keys), KEY_JOINT)
        some = replace(some, keys=Text(pairs.indices.to_numpy(), names))
        if self._wanted_periods is None:
            return some
        return some.take(np.flatnonzero(np.isin(numbers.to_numpy(), self._wanted_periods)[some.keys.codes]))

    def _make_room(self, total: KeyTotals) -> None:
        """Merge the totals of the periods that have fallen behind, so that a long history takes bounded room."""
        names = list(total.totals)
        folded = _folded(pa.array(names, pa.string()), self.floor_after(total)).to_pylist()
        for name, place in zip(names, folded, strict=True):
            if name != place:
                own = total.totals.pop(name)
                total.totals[place] = self._merged(place, total.totals[place], own) if place in total.totals else own
        super()._make_room(total)

    def _too_many(self, keys: int, size: str) -> InputError:
        return InputError(
            f"{option('period')} makes {keys:,} samples or more in one batch, which one process cannot hold. Give a "
            f"longer one, or a smaller {option(size)} or {option('keep_periods')}, to a stream's state with --rebuild."
        )


def _folded(names: pa.Array, floor: int) -> pa.Array:
    """Rename the parts whose periods lie below the floor."""
    cells = pc.split_pattern(names, KEY_JOINT, max_splits=1)
    periods = pc.list_element(cells, 0).cast(pa.int64())
    places = pc.if_else(pc.less(periods, floor), EARLIER, periods)
    return pc.binary_join_element_wise(places.cast(pa.string()), pc.list_element(cells, 1), KEY_JOINT)


def with_parts(
    state: Snapshot, sampling: PeriodSampling, totals: KeyTotals, tally: Tally, ledger: Ledger, read: ContentReader
) -> Snapshot:
    """Return a state whose periods have moved on by a batch, of which `ledger` has the records."""
    floor = sampling.floor_after(totals)
    parts = sampling.parts(totals)

    needed = [*names_below(state.periods, floor), *(name for part in parts for name in Part.of(part.key).names)]
    revised = {period: own._replace(revision=state.sample.updates + 1) for period, own in ledger.records.items()}
    state = with_periods(read(state, "periods", needed), KeyIndex(), replace(ledger, records=revised, floor=floor))

    def sampled(rows: KeyPart) -> dict[str, KeyEntry]:
        part = Part.of(rows.key)
        before: Sequence[Sample | None] = [None] * len(sampling.clocks)
        if part.name in state.periods.entries:
            before = samples_in(state.periods, part, state.sample.settings)
        return entries_of(part, sampling.samples_of(rows, tally, before))

    entries = {name: entry for own in in_threads(sampled, parts) for name, entry in own.items()}
    return replace(state, periods=state.periods.updated(entries))
