"""Sample a batch for each key."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns import limits
from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.batches import WindowBatch
from rps_spark.sampling.randomness import seed_of
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.sample import HISTORY_LENGTH, Sample
from rps_spark.sampling.tally import Tally
from rps_spark.state.key_index import KeyEntry
from rps_spark.state.keyed import with_entries
from rps_spark.state.sketches import entry_of, sample_in
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import ContentReader
from rps_spark.tasks.census import Census
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.per_key import KeyPart, KeyTotals, PerKey
from rps_spark.tasks.sampling import Shortlisting, arrivals
from rps_spark.tasks.task import Together


class KeySampling(PerKey):
    """Moves each key's sample on by a batch, under the law of each of some clocks.

    A clock is a sample with no slots. It has the settings, the time, and the tally and history of all keys.
    """

    def __init__(self, clocks: Sequence[Sample], engine: Engine, exact_ages: bool = True, is_held: bool = True) -> None:
        """If it `is_held`, one process gets the totals of all keys."""
        schema = engine.options.schema
        self.clocks = [replace(clock, history=()) for clock in clocks]
        self._has_times = bool(schema.timing.time_col)
        self._is_held = is_held
        keep_columns = schema.selection.keep_columns
        self._drawing = [Shortlisting(clock, exact_ages, keep_columns) for clock in clocks]
        self._weighing = [Shortlisting(clock, exact_ages, keep_columns, draws=False) for clock in clocks]
        self.settings = clocks[0].settings
        self._factor = sum(clock.settings.window_factor for clock in clocks)
        held_columns = keep_columns if self.settings.keep_rows else None
        total_rows = int(self.settings.k * self._factor)
        super().__init__(
            Together(self._drawing), self.settings.seed, held_columns, not engine.is_distributed, total_rows
        )

    def samples_of(self, part: KeyPart, tally: Tally, before: Sequence[Sample | None]) -> list[Sample]:
        """Return a key's sample for each clock, with its rows of this batch, which is all its history."""
        samples = [
            replace(own or Sample(clock.settings), settings=clock.settings, updates=clock.updates)
            for own, clock in zip(before, self.clocks, strict=True)
        ]
        rows, items = (len(part.waiting.indexes), part.waiting.size) if part.waiting else (0, 0)
        stay_undrawn = [
            not (part.total or sample.reservoir.slots) and sample.has_room_for(rows, items) for sample in samples
        ]
        tasks = [(self._weighing if stays else self._drawing)[number] for number, stays in enumerate(stay_undrawn)]
        found = self.result(part, tally, Together(tasks))
        moved = []
        for sample, own, stays, (batch, own_tally) in zip(samples, before, stay_undrawn, found.result, strict=True):
            seed = seed_of((own or sample).settings.seed, found.fingerprint)
            settings = replace(sample.settings, seed=seed, measure=sample.settings.measure or tally.measure)
            sample = replace(sample, settings=settings)
            moved.append((sample if stays else sample.drawn()).merge_batch(batch, own_tally, self._has_times))
        return moved

    def clock_after(self, census: Census, tally: Tally, late_rows: int = 0) -> Sample:
        """Return the first clock once the batch has passed. Its history has only this batch."""
        clock = self.clocks[0]
        time = clock.reservoir.mass.time
        if census.latest:
            steps = arrivals(census.latest.as_chunk(), clock.settings, clock.updates, clock.tally.rows_read).steps
            time = max(float(steps[0]), time)
        batch = clock.empty_batch()
        if isinstance(batch, WindowBatch):
            batch = batch._replace(shortlist=replace(batch.shortlist, time=time), late_rows=late_rows)
        else:
            batch = batch._replace(shortlist=Reservoir(Mass(time=time)))
        return clock.merge_batch(batch, tally, self._has_times)

    def _make_room(self, total: KeyTotals) -> None:
        if not self._is_held:
            return
        settings = self.settings
        large = np.array([own.rows for own in total.totals.values()])
        waiting = total.waiting[0] if total.left_waiting else None
        small, rows = (np.count_nonzero(np.bincount(waiting.keys.codes)), len(waiting)) if waiting else (0, 0)
        keys = len(large) + int(small)
        slots = keys * limits.SLOTS_A_KEY + len(large) * settings.k * self._factor + rows
        kept = np.minimum(large * len(self.clocks), settings.keep_rows * self._factor).sum() + rows
        if slots > limits.MAX_HELD_SLOTS or kept > limits.MAX_HELD_KEPT_ROWS:
            raise self._too_many(keys, "k" if slots > limits.MAX_HELD_SLOTS else "keep_rows")

    def _too_many(self, keys: int, size: str) -> InputError:
        return InputError(
            f"{option('by')} makes {keys:,} keys or more in one batch, whose samples one process cannot hold. Give a "
            f"smaller {option(size)}, to a stream's state with --rebuild. Or write sketches, which have no limit: with "
            "--sketches and no other result, or with sketch_by."
        )


def with_keys(state: Snapshot, sampling: KeySampling, totals: KeyTotals, tally: Tally, read: ContentReader) -> Snapshot:
    """Return a state whose keys and clock have moved on by a batch. Only the keys that it has are read."""
    parts = sampling.parts(totals)
    keys = read(state, "keys", [part.key for part in parts]).keys

    def sampled(part: KeyPart) -> tuple[KeyEntry, dict[str, Any]]:
        (sample,) = sampling.samples_of(part, tally, [sample_in(keys, part.key) if part.key in keys.entries else None])
        return entry_of(sample), sample.history[-1]

    entries = {}
    touched = Counter[str]()
    for part, (entry, logged) in zip(parts, in_threads(sampled, parts), strict=True):
        touched.update(keys=1, replaced=logged["replaced"], late_rows=logged["late_rows"])
        if entry.rows:
            entries[part.key] = entry
    clock = sampling.clock_after(totals.census, tally, touched["late_rows"])
    share_replaced = touched["replaced"] / (clock.settings.k * max(touched["keys"], 1))
    logged = clock.history[-1] | {"p": share_replaced, "replaced": touched["replaced"], "keys": touched["keys"]}
    history = (*state.sample.history, logged)[-HISTORY_LENGTH:]
    return with_entries(replace(state, sample=replace(clock, history=history)), entries)
