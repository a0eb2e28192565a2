"""Sample a batch into a state, which may have a sample for each key."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.batches import WindowBatch
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.state.key_index import KeyEntry
from rps_spark.state.keyed import stored_sample, with_entries
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.census import Capacity, Census
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.per_key import KeyResult, KeyTotals, PerKey, fingerprint_of
from rps_spark.tasks.sampling import Shortlisting, arrivals, with_batch

_SEED_BITS = 48


def update_state(state: Snapshot, engine: Engine, exact_ages: bool = True, on_skipped: OnSkipped = None) -> Snapshot:
    """Return a state with the engine's input in it. Only the keys that the input has are looked at."""
    state = replace(state, schema=engine.options.schema)
    if not state.schema.by:
        return replace(state, sample=with_batch(state.sample, engine, exact_ages, on_skipped))
    capacity = Capacity.for_samples(state.sample.settings)
    sampling = KeySampling(state.sample, engine, exact_ages, capacity)
    totals, tally = engine.run(sampling.task, on_skipped)
    capacity.check(totals.census.rows + Counter({key: entry.rows for key, entry in _lasting(state, sampling, totals)}))

    def sampled(found: KeyResult) -> tuple[str, Sample]:
        before = stored_sample(state, found.key) if found.key in state.keys.entries else None
        return found.key, sampling.sample_of(found, before)

    entries = {}
    touched = Counter[str]()
    for key, sample in in_threads(sampled, sampling.task.results(totals, tally)):
        touched.update(keys=1, replaced=sample.history[-1]["replaced"], late_rows=sample.history[-1]["late_rows"])
        if sample.tally.rows:
            entries[key] = KeyEntry.of(replace(sample, history=()).pruned())
    clock = sampling.clock_after(totals.census, tally, touched["late_rows"])
    *earlier, entry = clock.history
    share_replaced = touched["replaced"] / (clock.settings.k * max(touched["keys"], 1))
    entry = entry | {"p": share_replaced, "replaced": touched["replaced"], "keys": touched["keys"]}
    return with_entries(replace(state, sample=replace(clock, history=(*earlier, entry))), entries)


def _lasting(state: Snapshot, sampling: "KeySampling", totals: KeyTotals) -> Iterator[tuple[str, KeyEntry]]:
    """Give the state's keys that the batch does not push out of the window."""
    expired = sampling.latest_step(totals.census) - (state.sample.settings.window_steps or math.inf)
    return ((key, entry) for key, entry in state.keys.entries.items() if not entry.has_expired(expired))


class KeySampling:
    """How one batch moves on each key's sample, and the clock that they share.

    The clock is a sample with no slots. It has the settings, the time, and the tally and history of all keys.
    """

    def __init__(self, clock: Sample, engine: Engine, exact_ages: bool, capacity: Capacity | None) -> None:
        schema = engine.options.schema
        self._clock = clock
        self._has_times = bool(schema.timing.time_col)
        keep_columns = schema.selection.keep_columns
        shortlisting = Shortlisting(clock, exact_ages, keep_columns)
        held_columns = keep_columns if clock.settings.keep_rows else None
        self.task = PerKey(shortlisting, clock.settings.seed, capacity, held_columns, not engine.is_distributed)

    def sample_of(self, found: KeyResult, before: Sample | None = None) -> Sample:
        """Return a key's sample with its rows of this batch in it. Its history has only this batch."""
        clock = self._clock
        seed = fingerprint_of(before.settings.seed if before else clock.settings.seed, found.fingerprint)
        settings = replace(clock.settings, seed=seed % 2**_SEED_BITS)
        sample = replace(before or Sample(settings), settings=settings, updates=clock.updates)
        batch, tally = found.result
        return sample.merge_batch(batch, tally, self._has_times)

    def latest_step(self, census: Census) -> float:
        clock = self._clock
        if census.latest is None:
            return clock.reservoir.mass.time
        steps = arrivals(census.latest.as_chunk(), clock.settings, clock.updates, clock.tally.rows_read).steps
        return max(float(steps[0]), clock.reservoir.mass.time)

    def clock_after(self, census: Census, tally: Tally, late_rows: int = 0) -> Sample:
        """Return the clock once the batch has passed."""
        time = self.latest_step(census)
        batch = self._clock.empty_batch()
        if isinstance(batch, WindowBatch):
            batch = batch._replace(shortlist=replace(batch.shortlist, time=time), late_rows=late_rows)
        else:
            batch = batch._replace(shortlist=Reservoir(Mass(time=time)))
        return self._clock.merge_batch(batch, tally, self._has_times)
