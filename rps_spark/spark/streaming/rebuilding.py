"""Run a rebuild: read all or some periods of the input again, and save them with the cursor, in one snapshot."""

import math
from collections.abc import Collection
from dataclasses import replace

from rps_spark.errors import log
from rps_spark.option_names import option
from rps_spark.phrases import counted
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.streaming.past_sessions import with_other_outlines
from rps_spark.spark.streaming.rebuilds import RebuildPlan
from rps_spark.spark.streaming.session_files import SessionFiles, prune_sessions
from rps_spark.spark.streaming.sessions import SessionStore
from rps_spark.spark.streaming.state_writer import StateWriter
from rps_spark.state.ledger import EARLIER
from rps_spark.state.snapshot import Cursor, OpenSessions, Rebuild, Snapshot, Watermark
from rps_spark.state.store import Store
from rps_spark.tasks.rebuilding import emptied, with_neighbours, with_periods_rebuilt
from rps_spark.tasks.updating import SplitGroups, remembers_groups


class _NeedsAll(Exception):
    """Some periods cannot be rebuilt alone, for the reason given."""


def rebuild(writer: StateWriter, plan: RebuildPlan, store: Store, cursor: Cursor, started: float) -> None:
    """Rebuild as few periods as can be. `started` is the `perf_counter` at which the work began."""
    taken = plan.state.taken
    plan = plan._replace(state=replace(plan.state, taken=replace(taken, rebuilds=taken.rebuilds + 1)))
    try:
        periods = with_neighbours(plan.state, _touched(plan))
        while joined := _rebuild_periods(writer, plan, periods, store, cursor, started):
            periods |= with_neighbours(plan.state, joined)
    except _NeedsAll as reason:
        _rebuild_all(writer, plan, "" if plan.is_asked_for else f". {reason}", store, cursor, started)


def _touched(plan: RebuildPlan) -> set[int]:
    """Return the periods in which lines have changed, if the state knows enough to read only those."""
    state = plan.state
    schema = state.schema
    tally = state.sample.tally
    if not state.sample.settings.period:
        time_col = "" if schema.timing.time_col else f"{option('time_col')} and "
        raise _NeedsAll(
            f"With {time_col}{option('period', '1d')}, only the days that changed would be read, of its "
            f"{counted(tally.rows, 'row')}. Add that once, with {option('rebuild', True)}"
        )
    if schema.timing.session_gap and (tally.late_rows or tally.long_rows or not state.open_sessions):
        raise _NeedsAll("Lines that were late, or of a session that was too long, may belong to any period")
    knows_groups = remembers_groups(state) or schema.timing.session_gap or not schema.shape.group_by
    if plan.touched is None or not (knows_groups and state.ledger.with_rows):
        raise _NeedsAll("It is not known in which periods the changed rows lie")
    return plan.touched


def _rebuild_all(
    writer: StateWriter, plan: RebuildPlan, why: str, store: Store, cursor: Cursor, started: float
) -> None:
    source = plan.input.source(plan.state, None)
    log.info("%s: reading all the input again%s", plan.cause, why)
    fresh = replace(emptied(plan.state), watermark=Watermark().for_next_batch(), rebuild=Rebuild())
    writer.snapshot = replace(fresh, taken=replace(fresh.taken, knows_groups=True))
    writer.is_surveyed = False
    writer.item_type = None
    writer.apply(source, cursor, store, source.files, started)


def _rebuild_periods(
    writer: StateWriter, plan: RebuildPlan, periods: set[int], store: Store, cursor: Cursor, started: float
) -> set[int]:
    """Rebuild some periods. If their lines turn out to join the groups of others, save nothing and return those."""
    state = plan.state
    calendar = state.sample.settings.calendar
    assert calendar
    read = with_neighbours(state, periods)
    if state.schema.timing.session_gap:
        still_open = _periods_of_open_sessions(state, SessionFiles(plan.input.spark, store), writer)
        if not still_open <= periods and max(periods, default=EARLIER) >= min(still_open, default=math.inf):
            return still_open
        read = _within_gap(state, read) | still_open
    source = plan.input.source(state, read)
    log.info("%s: reading %s again", plan.cause, counted(len(periods), "period"))
    sources = [name for name in state.ledger.undated if plan.input.covers(name, source)]
    undated = {name: count for name, count in state.ledger.undated.items() if name not in sources}
    replaced = Rebuild(state.ledger.spans_of(periods, calendar), sources)
    writer.snapshot = state = replace(state, ledger=replace(state.ledger, undated=undated), rebuild=replaced)
    engine = writer.engine_for(source, store)
    if state.schema.timing.session_gap:
        state, engine = _with_sessions_reopened(state, engine, writer, store)
    try:
        rebuilt = with_periods_rebuilt(state, engine, periods, store.with_contents)
    except SplitGroups as split:
        return split.periods
    writer.save(writer.with_rejected(rebuilt, engine, store, cursor.batch_id), engine, cursor, store, started)
    if state.open_sessions:
        prune_sessions(store, writer.next_number - 1, OpenSessions(), state.open_sessions)
    return set()


def _periods_of_open_sessions(state: Snapshot, files: SessionFiles, writer: StateWriter) -> set[int]:
    """Return the periods from that in which a line could join an open session up to that of the latest line."""
    timing = state.schema.timing
    assert state.open_sessions and state.watermark.reached is not None
    latest = state.watermark.reached + timing.delay_seconds
    earliest = SessionStore(files, state.schema, writer.chosen_partitions).earliest_open(state.open_sessions)
    return _periods_between(state, min(earliest, latest) - timing.gap_seconds, latest)


def _within_gap(state: Snapshot, periods: Collection[int]) -> set[int]:
    """Add to some periods those with a line that one of their sessions could reach."""
    calendar = state.sample.settings.calendar
    assert calendar
    gap = state.schema.timing.gap_seconds
    spans = state.ledger.spans_of(periods, calendar)
    return set().union(
        *(_periods_between(state, -math.inf if start is None else start - gap, end + gap) for start, end in spans)
    )


def _periods_between(state: Snapshot, first: float, last: float) -> set[int]:
    calendar = state.sample.settings.calendar
    assert calendar
    periods = state.ledger.places_between(calendar.period_of(first), calendar.period_of(last))
    if periods is None:
        raise _NeedsAll("Its sessions span too many periods")
    return periods


def _with_sessions_reopened(
    state: Snapshot, lines: SparkEngine, writer: StateWriter, store: Store
) -> tuple[Snapshot, SparkEngine]:
    """Cut some lines into sessions afresh. Return the state with those that are open, and an engine of the others."""
    assert state.open_sessions and state.rebuild and state.rebuild.spans is not None
    sessions = writer.sessions(lines, store)
    moved = sessions.move_on(lines, OpenSessions(), Watermark().for_next_batch(), writer.next_number)
    assert moved.closed.left_out and state.watermark.reached is not None
    latest = moved.closed.left_out.latest
    reached = -math.inf if latest is None else latest - state.schema.timing.delay_seconds
    if reached < state.watermark.reached or moved.too_long:
        raise _NeedsAll("Sessions that had closed may be open again, or too long")
    still_open = with_other_outlines(sessions.files, moved.still_open, state.open_sessions, state.rebuild.spans)
    state = replace(state, open_sessions=still_open, watermark=state.watermark.moved(reached))
    return state, SparkEngine(moved.closed, lines.options)
