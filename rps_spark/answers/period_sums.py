"""Sum the patterns that are watched for changes, for each key and period of an input or a state."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from rps_spark.answers.by_period import keys_by_period, with_period
from rps_spark.answers.subjects import Input, observed
from rps_spark.mining.changes.sums import Cell, Census, PeriodSumming, PeriodSums
from rps_spark.mining.observations import Observations, Observing
from rps_spark.mining.splits import Split
from rps_spark.options.periods import Calendar
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.keyed import key_snapshot, rolled_up
from rps_spark.state.ledger import EARLIER
from rps_spark.state.periods import only_periods, tally_of_periods
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import run_passes
from rps_spark.tasks.period_sampling import PeriodClock

# The last period is over if its rows end at most this share of it earlier than the others' usually do.
_SLACK = 0.03
# An end that is named within this last share of a period, as 23:59 is, means the whole of it.
_LAST_MOMENT = 0.001
_ROWS_A_BLOCK = 100_000


class Watched(NamedTuple):
    """Some patterns with their sums, which are of the `periods` that are over and perhaps of one more.

    rate: that of a metric over all rows, which the sums' excesses are over; 0 for a sum, and None with no metric.
    schema: its `by` is that of the keys.
    knows_sizes: whether each period's number of rows is exact.
    """

    patterns: Rows
    sums: PeriodSums
    rate: float | None
    periods: range
    calendar: Calendar
    schema: InputSchema
    tally: Tally
    kept_rows: int
    knows_sizes: bool = True


def _rate_of(census: Census, options: Options) -> float | None:
    metric = options.schema.question.parsed_metric
    numerator, denominator = census.amounts
    return None if metric is None else 0.0 if metric.kind == "sum" or not denominator else numerator / denominator


def of_input(subject: Input, options: Options) -> Watched:
    """Read an input twice: for its commonest items, and for the sums."""
    engine = subject.engine
    census, tally = engine.run(Observing(Split(), engine.options.settings, Census.of), subject.on_skipped)
    settings = with_period(engine.options, tally)
    assert settings.calendar
    patterns = census.watched(tally.language == sequences.NAME, settings.max_norm)
    rate = _rate_of(census, options)
    clock = PeriodClock(settings, 0, 0, EARLIER)
    sums, latest = engine.run(PeriodSumming(Matcher.of(patterns, settings.max_gap), rate, clock))
    periods = _periods_over(latest, settings.calendar, engine.options, tally)
    return Watched(patterns, sums, rate, periods, settings.calendar, engine.options.schema, tally, tally.rows)


def of_state(state: Snapshot, options: Options, by_key: bool) -> Watched:
    """Estimate the sums from the kept rows of a state's periods: `by_key`, or for all keys together."""
    state = only_periods(state, lambda period: period != EARLIER)
    settings = state.sample.settings
    assert settings.calendar
    clock = Snapshot(Sample(settings.without_periods(ages=False)), state.schema)
    by = (options.schema.by or state.schema.by) if by_key else ()
    by_period, options = keys_by_period(state, options)

    def cells() -> Iterator[tuple[Cell, Observations]]:
        for period, entries in by_period.items():
            keyed = rolled_up(replace(clock, keys=KeyIndex(entries)), by)
            for key in keyed.keys.entries:
                one = key_snapshot(keyed, key, holds_key=bool(by and options.schema.expressions))
                yield (key, period), run_passes(observed(one, options, Split(), _Held.of)).some

    blocks = list(_in_blocks(cells()))
    census = reduce(Census.merge, (Census.of(some) for _, some in blocks))
    patterns = census.watched(state.sample.tally.language == sequences.NAME, options.settings.max_norm)
    matcher = Matcher.of(patterns, settings.max_gap if options.settings.max_gap is None else options.settings.max_gap)
    rate = _rate_of(census, options)
    sums = reduce(PeriodSums.merge, (PeriodSums.of(matcher, rate, some, own) for own, some in blocks))
    tally = tally_of_periods(state, round(sum(some.weights.sum() for _, some in blocks)))
    latest = {period: record.latest for period, record in state.ledger.records.items() if record.has_rows}
    periods = _periods_over(
        latest, settings.calendar, Options(settings, state.schema, span=options.span), state.sample.tally
    )
    kept_rows = sum(len(some.groups) for _, some in blocks)
    schema = rolled_up(clock, by).schema
    return Watched(
        patterns, sums, rate, periods, settings.calendar, schema, tally, kept_rows, not options.schema.condition
    )


class _Held(NamedTuple):
    """Observations as a sum of themselves."""

    some: Observations

    @staticmethod
    def of(some: Observations) -> "_Held":
        return _Held(some)

    def merge(self, other: "_Held") -> "_Held":
        return _Held(Observations.concatenate([self.some, other.some]))


def _in_blocks(cells: Iterator[tuple[Cell, Observations]]) -> Iterator[tuple[Sequence[Cell], Observations]]:
    """Join the rows of small cells, and number each row's cell within its block. There is at least one block."""
    names: list[Cell] = []
    parts = [Observations.none()]
    size = 0
    for cell, some in cells:
        if size >= _ROWS_A_BLOCK:
            yield names, Observations.concatenate(parts)
            names, parts, size = [], [], 0
        parts.append(some._replace(groups=np.full(len(some.groups), len(names))))
        names.append(cell)
        size += len(some.groups)
    yield names, Observations.concatenate([part for part in parts if len(part.groups)] or parts[:1])


def _periods_over(latest: dict[int, float], calendar: Calendar, options: Options, tally: Tally) -> range:
    """Return the periods from the first with rows to the last that is over, given the time of each one's last row."""
    if not latest:
        return range(0)
    first, last = min(latest), max(latest)
    now = time.time() if calendar.zone else math.inf
    if options.span and math.isfinite(options.span.end):
        # Whoever names an end says that the rows up to it have come.
        until = min(options.span.end, now)
        named = calendar.period_of(until)
        start, end = calendar.start_of(named), calendar.start_of(named + 1)
        return range(first, named + (end - until <= _LAST_MOMENT * (end - start)))
    start, end = calendar.start_of(last), calendar.start_of(last + 1)
    if not options.schema.timing.time_col:
        is_over = latest[last] >= end - 1 and not tally.rows_read % (options.settings.batch_size or 1)
        return range(first, last + is_over)
    periods = np.array(list(latest))
    gaps = (calendar.starts_of(periods + 1) - np.array(list(latest.values())))[periods < last]
    is_over = (
        end <= now and end - latest[last] <= np.quantile(gaps, 0.75) + _SLACK * (end - start) if len(gaps) else False
    )
    return range(first, last + bool(is_over))
