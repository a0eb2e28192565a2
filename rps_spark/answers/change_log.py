"""The findings that a stream has made, which its state keeps so that each is written once."""

import json
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.changes import Changes, Watch, changes_in
from rps_spark.answers.spans import for_question
from rps_spark.mining.changes.findings import seasons_of
from rps_spark.options.time_range import ALL_TIME
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.state.ledger import EARLIER, PeriodRecord
from rps_spark.state.periods import only_periods
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import CHANGES, Store
from rps_spark.writing.pattern_table import PatternTable, TableKind

# A period is judged by at least so many before it, or so many of its longest season of up to a week.
_HISTORY = 120
_SEASONS = 4
_LONGEST_SEASON = 700
_PERIOD = "period_number"


class ChangeLog(NamedTuple):
    """All the findings so far, as the lines of an output with the number of each one's period.

    revisions: for each period that has been judged, the revision that it then had.
    calendar: the periods' length and zone.
    unwritten: how many new findings the output has not been given yet, or None if it is up to date.
    """

    lines: pa.Table | None = None
    revisions: Mapping[int, int] = MappingProxyType({})
    calendar: str = ""
    unwritten: int | None = None

    @staticmethod
    def read(store: Store) -> "ChangeLog":
        stored = store.folder.read(CHANGES)
        if stored is None:
            return ChangeLog()
        lines = pa.ipc.open_stream(stored).read_all()
        revisions, calendar, unwritten = json.loads(lines.schema.metadata[b"log"])
        return ChangeLog(lines.replace_schema_metadata(), dict(revisions), calendar, unwritten)

    def write(self, store: Store) -> None:
        assert self.lines is not None
        lines = self.lines.replace_schema_metadata({"log": json.dumps([list(self.revisions.items()), *self[2:]])})
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, lines.schema) as writer:
            writer.write_table(lines)
        store.folder.write(CHANGES, [sink.getvalue().to_pybytes()])

    def brought_up_to_date(self, store: Store, watch: Watch) -> tuple["ChangeLog", Changes]:
        """Judge the periods that are over, and are new or have changed. Also return what was found in just those."""
        log = self
        revisions: dict[int, int] = {}

        def needed(state: Snapshot) -> Snapshot:
            nonlocal log, revisions
            calendar = state.sample.settings.calendar
            assert calendar
            name = f"{calendar.name} {calendar.zone}"
            log = self if self.calendar == name else ChangeLog(calendar=name)
            revisions = _revisions(state, log)
            due = [period for period, own in revisions.items() if log.revisions.get(period) != own]
            seasons = [_SEASONS * lag for lag in seasons_of(calendar) if lag <= _LONGEST_SEASON]
            first = min(due, default=max(revisions, default=0)) - max([_HISTORY, *seasons])
            return only_periods(for_question(state, ALL_TIME, by_period=True), lambda period: period >= first)

        state = store.load(needed)
        found = changes_in(state, watch.options_from({}), watch, ALL_TIME)
        last_over = found.first_period + len(found.sizes)
        due = [period for period, own in revisions.items() if period < last_over and log.revisions.get(period) != own]
        found = found.only(due)
        new = found.answer.table.to_arrow().append_column(_PERIOD, pa.array(found.periods, pa.int64()))
        if log.lines is None or not len(log.lines):
            lines, repeated = new, 0
        else:
            is_due = pc.is_in(log.lines[_PERIOD], pa.array(due, pa.int64()))
            repeated = len(_identities(new) & _identities(log.lines.filter(is_due)))
            parts = [log.lines.filter(pc.invert(is_due)), *([new] if len(new) else [])]
            lines = pa.concat_tables(parts, promote_options="permissive").sort_by(_PERIOD)
        is_as_it_was = log.lines is not None and lines.equals(log.lines) and log.unwritten is None
        unwritten = None if is_as_it_was else (log.unwritten or 0) + len(new) - repeated
        judged = {period: own for period, own in log.revisions.items() if period in revisions}
        return ChangeLog(lines, judged | {period: revisions[period] for period in due}, log.calendar, unwritten), found

    def table(self) -> PatternTable:
        """Return the findings as an output has them."""
        assert self.lines is not None
        names = self.lines.column_names
        at = names.index("change") - 1
        column = self.lines[at].combine_chunks()
        steps = column.flatten() if names[at] == "sequence" else column
        items = steps.flatten().dictionary_encode()
        step_offsets = offsets_of(steps.value_lengths().to_numpy())
        patterns = Rows(step_offsets, items.indices.to_numpy(), items.dictionary)
        if names[at] == "sequence":
            offsets = step_offsets[offsets_of(column.value_lengths().to_numpy())]
            patterns = replace(patterns, offsets=offsets, step_starts=np.isin(np.arange(len(items)), step_offsets))
        keys = self.lines.select(names[: at - 2]) if at > 2 else None
        figures, times = self.lines.select(names[at + 1 : -1]), self.lines.select(names[at - 2 : at])
        return PatternTable(patterns, figures, keys=keys, kind=TableKind.CHANGES, times=times)


def _revisions(state: Snapshot, log: ChangeLog) -> dict[int, int]:
    """Return the revision of every period from the first to the last. One with no rows has 0."""
    records = state.ledger.records
    known = [period for period in (*state.ledger.with_rows, *log.revisions) if period != EARLIER]
    periods = range(max(min(known, default=0), state.ledger.floor), max(known, default=-1) + 1)
    return {period: records.get(period, PeriodRecord()).revision for period in periods}


def _identities(lines: pa.Table) -> set[str]:
    """Return what makes each finding the same one, whatever its figures."""
    return set(map(str, lines.drop_columns(["observed", "expected", "score"]).to_pylist()))
