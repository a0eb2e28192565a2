"""Take a batch into a state: into its sample or its keys, its periods, and its record of groups."""

import math
from dataclasses import replace

from rps_spark.errors import StateError
from rps_spark.phrases import counted
from rps_spark.state import groups
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import ContentReader, in_memory
from rps_spark.tasks.engine import AnyTask, Engine, OnSkipped
from rps_spark.tasks.key_sampling import KeySampling, with_keys
from rps_spark.tasks.outlining import BadRowCounter, Outline, Outlining
from rps_spark.tasks.period_sampling import PeriodClock, PeriodSampling, with_parts
from rps_spark.tasks.sampling import Shortlisting
from rps_spark.tasks.task import Together


class SplitGroups(StateError):
    """A batch has lines of groups that the state has counted already."""

    def __init__(self, count: int, periods: set[int]) -> None:
        groups = counted(count, "group") if count else "groups"
        super().__init__(f"new lines {'belong' if count else 'may belong'} to {groups} that the state has counted")
        self.count = count
        self.periods = periods
        """Those of the batch, and those of the groups that it joins."""


def update_state(
    state: Snapshot,
    engine: Engine,
    exact_ages: bool = True,
    on_skipped: OnSkipped = None,
    read: ContentReader = in_memory,
    splits_groups: bool = False,
) -> Snapshot:
    """Return a state with the engine's input in it. Its ledger counts the bad rows that `on_skipped` is told of.

    If the state knows its groups, lines that join one raise `SplitGroups`, unless it `splits_groups`.
    """
    schema = engine.options.schema
    state = replace(state, schema=schema)
    sample = state.sample
    calendar = sample.settings.calendar
    lists_groups = remembers_groups(state)
    whole: AnyTask = Shortlisting(sample, exact_ages, schema.selection.keep_columns)
    if schema.by:
        whole = KeySampling([sample], engine, exact_ages)
    periods = [PeriodSampling(state, engine)] if calendar else []
    outlining = [Outlining(PeriodClock.of(state), lists_groups)] if calendar or lists_groups else []
    bad_rows = BadRowCounter(calendar, on_skipped)
    (rows, tally), *others = engine.run(Together([whole, *periods, *outlining]), on_skipped and bad_rows)

    if lists_groups:
        state = read(state, "groups", None)
        joined = periods_joined(state, others[-1])
        if joined and not splits_groups:
            raise SplitGroups(sum(joined.values()), {*joined, *_periods_of_lines(state, others[-1])})
        tally = replace(tally, split_groups=sum(joined.values()))
    if calendar:
        (totals, _), outline = others
        state = with_parts(state, periods[0], totals, tally, outline.ledger.merge(bad_rows.ledger()), read)
    if lists_groups:
        state = replace(state, groups=groups.with_groups(state.groups, others[-1].groups, state.ledger.place_of))
    if isinstance(whole, KeySampling):
        return with_keys(state, whole, rows, tally, read)
    return replace(state, sample=state.sample.merge_batch(rows, tally, has_times=bool(schema.timing.time_col)))


def _periods_of_lines(state: Snapshot, outline: Outline) -> set[int]:
    """Return the periods of the outlined groups, and the earlier ones in which those have lines."""
    calendar = state.sample.settings.calendar
    periods = set(outline.ledger.records)
    for period, record in outline.ledger.records.items():
        if calendar and math.isfinite(record.first_line):
            periods.update(state.ledger.places_between(calendar.period_of(record.first_line), period) or ())
    return periods


def remembers_groups(state: Snapshot) -> bool:
    """Tell whether a state records its groups. Sessions have a record of their own."""
    return state.taken.knows_groups and bool(state.schema.shape.group_by) and not state.schema.timing.session_gap


def periods_joined(state: Snapshot, outline: Outline) -> dict[int, int]:
    """Count the outlined groups that each period has already. One that has forgotten some and gets more counts 0."""
    known = groups.remembered(state.groups)
    records = state.ledger.records
    in_doubt = (
        period for period in outline.ledger.records if period in records and known[period] < records[period].groups
    )
    return dict.fromkeys(in_doubt, 0) | groups.known_groups(state.groups, outline.groups)
