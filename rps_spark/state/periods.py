"""The samples of a state's periods, and their merges: over a span of time, or into the whole reservoir anew."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from rps_spark.options.law import Settings
from rps_spark.patterns.threads import in_threads
from rps_spark.sampling.randomness import seed_of
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.keyed import with_entries
from rps_spark.state.ledger import EARLIER, Ledger, PeriodRecord
from rps_spark.state.sketches import entry_of, sample_in
from rps_spark.state.snapshot import Snapshot

_AGED = "a"


class Part(NamedTuple):
    """The rows of one key in one period. A state with no keys has the one key "".

    In its sample all rows count alike. Under damping or a window it has a second, *aged* one, which follows that law
    and serves only to make the whole reservoir again. That is not stored while it can be made from the first.
    """

    period: int
    key: str
    is_aged: bool = False

    @property
    def name(self) -> str:
        return f"{self.period}{_AGED * self.is_aged}{KEY_JOINT}{self.key}"

    @property
    def names(self) -> tuple[str, str]:
        """The names of both its samples."""
        return Part(self.period, self.key).name, Part(self.period, self.key, is_aged=True).name

    @staticmethod
    def of(name: str) -> "Part":
        period, _, key = name.partition(KEY_JOINT)
        return Part(int(period.removesuffix(_AGED)), key, period.endswith(_AGED))


def parts_in(index: KeyIndex) -> list[Part]:
    """Return the parts of an index, each once, the latest first."""
    return sorted((part for part in map(Part.of, index.entries) if not part.is_aged), reverse=True)


def samples_in(index: KeyIndex, part: Part, settings: Settings) -> list[Sample]:
    """Return a part's sample, and then its aged one if the state's settings call for that."""
    plain = sample_in(index, part.name)
    if not settings.ages:
        return [plain]
    _, aged = part.names
    return [plain, sample_in(index, aged) if aged in index.entries else plain.resampled(settings.without_periods())]


def entries_of(part: Part, samples: Sequence[Sample]) -> dict[str, KeyEntry]:
    """Undo `samples_in`."""
    is_small = samples[0].reservoir.slots is None and samples[0].has_all_rows
    return {name: entry_of(sample) for name, sample in zip(part.names, samples[: 2 - is_small], strict=False)}


def only_periods(state: Snapshot, stays: Callable[[int], bool]) -> Snapshot:
    """Return a state without the samples and the records of its other periods. Its whole sample stays as it is."""
    periods = state.periods.only(lambda name: stays(Part.of(name).period))
    return replace(state, periods=periods, ledger=state.ledger.only(stays))


def undamped(state: Snapshot) -> Snapshot:
    """Return a state with no periods, in which all the rows of this one's periods count alike."""
    merged = _merged_periods(state, state.sample.settings.without_periods(ages=False))
    return Snapshot(merged.sample.drawn(), state.schema, keys=KeyIndex(merged.keys.entries))


def with_whole_of_periods(state: Snapshot) -> Snapshot:
    """Return the state with its whole sample, or that of each key, made anew from its periods."""
    before = state.sample
    merged = _merged_periods(state, before.settings.without_periods())
    settings = replace(before.settings, measure=merged.sample.settings.measure)
    return replace(merged, sample=replace(merged.sample.drawn(), settings=settings, history=before.history))


def _merged_periods(state: Snapshot, settings: Settings) -> Snapshot:
    """Merge the periods' samples under some settings, key by key. Without keys, the result may be undrawn."""
    parts = defaultdict(list)
    for part in parts_in(state.periods):
        parts[part.key].append(part)
    empty = Sample(settings, updates=state.sample.updates)
    tally = tally_of_periods(
        state, sum(state.periods.entries[part.name].rows for own in parts.values() for part in own)
    )

    def merged(start: Sample, key: str) -> Sample:
        samples = (samples_in(state.periods, part, settings)[-1] for part in parts[key])
        return reduce(lambda ours, theirs: ours.merge(theirs).pruned(), samples, start)

    def of_key(key: str) -> tuple[KeyEntry, float]:
        sample = merged(Sample(replace(settings, seed=seed_of(settings.seed, key)), updates=empty.updates), key)
        return entry_of(sample), sample.reservoir.mass.time

    if not state.schema.by:
        return replace(state, sample=replace(merged(empty, ""), tally=tally))
    found = dict(zip(parts, in_threads(of_key, parts), strict=True))
    clock = replace(empty.at_time(max((time for _, time in found.values()), default=-math.inf)), tally=tally)
    no_keys = replace(state, sample=clock, keys=replace(state.keys, entries={}))
    return with_entries(no_keys, {key: entry for key, (entry, _) in found.items()})


def tally_of_periods(state: Snapshot, rows: int) -> Tally:
    """Return the tally of the periods that a state still has. Lines that were filtered out have no period."""
    whole = state.sample.tally
    total = reduce(PeriodRecord.merge, state.ledger.records.values(), PeriodRecord())
    has_times = total.has_rows and bool(state.schema.timing.time_col)
    bad_rows = total.bad_rows + sum(state.ledger.undated.values())
    return replace(
        whole,
        rows=rows,
        bad_rows=bad_rows,
        long_rows=total.long_rows,
        rows_read=rows + bad_rows + total.long_rows,
        # A row that came after the window had passed is in its period.
        late_rows=whole.late_rows if state.schema.timing.session_gap else 0,
        earliest=total.earliest if has_times else None,
        latest=total.latest if has_times else None,
    )


def names_below(index: KeyIndex, floor: int) -> list[str]:
    """Return the entries that are to be merged into the earlier period, with those that they are merged into."""
    below = [part for part in parts_in(index) if EARLIER < part.period < floor]
    return [name for part in below for name in (*part.names, *Part(EARLIER, part.key).names)]


def with_periods(state: Snapshot, periods: KeyIndex, ledger: Ledger) -> Snapshot:
    """Merge some further periods into a state's. Those below the floor of either ledger go into the earlier period."""
    ledger = state.ledger.merge(ledger)
    members = defaultdict(list)
    for index in (state.periods, periods):
        for part in parts_in(index):
            members[Part(ledger.place_of(part.period), part.key)].append((index, part))
    entries: dict[str, KeyEntry] = {}
    for place, own in members.items():
        (index, part), *others = own
        if others or part != place:
            of_each = (samples_in(index, part, state.sample.settings) for index, part in own)
            entries |= entries_of(place, reduce(lambda ours, theirs: list(map(Sample.merge, ours, theirs)), of_each))
        else:
            entries |= {name: index.entries[name] for name in part.names if name in index.entries}
    return replace(state, periods=replace(state.periods, entries=entries), ledger=ledger)
