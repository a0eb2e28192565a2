"""Sample some periods of a state again, and make its whole reservoir anew from all."""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rps_spark.sampling.sample import HISTORY_LENGTH, ROW_COUNTS, Sample
from rps_spark.state import groups
from rps_spark.state.ledger import PeriodRecord
from rps_spark.state.periods import only_periods, parts_in, with_whole_of_periods
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import ContentReader
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.outlining import Outlining
from rps_spark.tasks.period_sampling import PeriodClock, PeriodSampling, with_parts
from rps_spark.tasks.task import Together
from rps_spark.tasks.updating import SplitGroups, remembers_groups


def emptied(state: Snapshot) -> Snapshot:
    """Return a state with no rows, but with its options, its history and its record of the input."""
    before = state.sample
    history = tuple(map(_without_input, before.history))
    fresh = Snapshot(Sample(before.settings, updates=before.updates, history=history), state.schema, taken=state.taken)
    for kind, index in state.indexes.items():
        fresh = fresh.with_index(kind, replace(index, entries={}))
    return fresh


def _without_input(entry: dict[str, Any]) -> dict[str, Any]:
    """Take from an entry of the history what quotes the input, which may since have been deleted."""
    return {name: value for name, value in entry.items() if name not in ("warnings", "long_sessions")}


def with_neighbours(state: Snapshot, periods: Iterable[int]) -> set[int]:
    """Add to some periods those that share a group with them, as two days do with an order that spans midnight.

    Of the periods whose lines have changed, that gives those whose rows may have. Of those, it gives the periods whose
    lines make their rows, and tell them from other rows.
    """
    ledger = state.ledger
    calendar = state.sample.settings.calendar
    assert calendar
    given = sorted({ledger.place_of(period) for period in periods})
    found = set(given)
    records = {period: record for period, record in ledger.records.items() if math.isfinite(record.first_line)}
    firsts = calendar.periods_of(np.array([record.first_line for record in records.values()]))
    for period, first in zip(records, map(ledger.place_of, firsts.tolist()), strict=True):
        if first < period and bisect_left(given, first) < bisect_left(given, period):
            found.add(period)
        if first < period and period in given:
            found.update([first, *range(max(first, ledger.floor), period)])
    return found


def with_periods_rebuilt(state: Snapshot, engine: Engine, periods: Collection[int], read: ContentReader) -> Snapshot:
    """Return a state in which some periods have the engine's rows in place of their own. It has no bad rows of theirs.

    The engine must have all the lines of those periods and of their neighbours. Raises `SplitGroups` if some turn out
    to belong to the groups of other periods.
    """
    state = replace(read(read(state, "groups", None), "periods", None), schema=engine.options.schema)
    others = only_periods(state, lambda period: period not in periods)
    others = replace(others, groups=groups.only_groups(state.groups, lambda period: period not in periods))
    clock = PeriodClock.of(state)
    sampling = PeriodSampling(others, engine, periods)
    (totals, tally), outline = engine.run(Together([sampling, Outlining(clock, remembers_groups(state))]))
    own = {period: hashes for period, hashes in outline.groups.items() if period in periods}

    joined = groups.known_groups(others.groups, own)
    for period, record in outline.ledger.records.items():
        # A new line may also have joined a later group, which then begins earlier.
        if period in others.ledger.records and record.first_line < others.ledger.records[period].first_line:
            joined[period] = 0
        # A session has no key to know it by, and shows that it has joined an earlier one by where it begins.
        began = state.ledger.records.get(period, PeriodRecord()).first_line
        if period in periods and state.schema.timing.session_gap and record.first_line < began:
            (first,) = clock.periods_of(np.array([record.first_line])).tolist()
            earlier = (each for each in others.ledger.with_rows if first <= each < period)
            joined |= dict.fromkeys(earlier, 0)
    if joined:
        raise SplitGroups(sum(joined.values()), set(joined))

    rebuilt = with_parts(others, sampling, totals, tally, outline.ledger.only(lambda period: period in periods), read)
    rebuilt = replace(rebuilt, groups=groups.with_groups(others.groups, own, rebuilt.ledger.place_of))
    before = state.sample
    changed = {*state.ledger.with_rows, *outline.ledger.with_rows}.intersection(periods)
    rows = sum(rebuilt.periods.entries[part.name].rows for part in parts_in(rebuilt.periods) if part.period in periods)
    moved_on = replace(before, tally=before.tally.merge(tally.of_rows(0)), updates=before.updates + 1)
    rebuilt = with_whole_of_periods(replace(rebuilt, sample=moved_on))
    entry: dict[str, Any] = {
        "batch": before.updates,
        **dict.fromkeys(ROW_COUNTS, 0),
        "rows": rows,
        "bad_rows": tally.bad_rows,
    }
    entry |= {"p": 1.0, "replaced": before.settings.k, "log_total": rebuilt.sample.log_total}
    history = (*map(_without_input, before.history), entry | {"rebuilt_periods": len(changed)})[-HISTORY_LENGTH:]
    return replace(rebuilt, sample=replace(rebuilt.sample, history=history))
