"""Set the latest rows against earlier ones, as --last and --baseline ask."""

import math
from dataclasses import replace

import numpy as np

from rps_spark.answers.contrasts import split_in
from rps_spark.answers.grouped import Groups
from rps_spark.answers.spans import latest_time, only_span, span_of, time_before
from rps_spark.answers.subjects import Subject, kept_arrivals, schema_of
from rps_spark.errors import InputError, NoAnswer
from rps_spark.mining.populations import KeptPopulation
from rps_spark.mining.splits import Latest, Split
from rps_spark.option_names import option
from rps_spark.options.durations import Duration, parse_duration
from rps_spark.options.law import Settings
from rps_spark.options.periods import DAY, has_unit, months_in
from rps_spark.options.time_range import Span, TimeRange
from rps_spark.patterns.compiled import Floats
from rps_spark.phrases import counted
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.periods import undamped
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Pass, Passes


def by_time(subject: Subject, options: Options, last: Duration, baseline: Duration | None) -> Passes[Groups]:
    """Set the rows of the `last` period against those of the `baseline` before it, or against all earlier ones."""
    in_seconds = has_unit(last, "last")
    if baseline is not None and has_unit(baseline, "baseline") != in_seconds:
        raise InputError(f"give both {option('last')} and {option('baseline')} a unit, or neither.")
    settings = subject.sample.settings if isinstance(subject, Snapshot) else options.settings
    schema = schema_of(subject)

    def clock(some: Arrivals) -> Floats:
        return some.times if in_seconds and some.times is not None else some.steps

    if in_seconds and not schema.timing.time_col:
        raise InputError(
            f"{option('last', last)} needs rows with times, from {option('time_col')}. Or give a bare number of time "
            "steps."
        )
    if isinstance(subject, Snapshot):
        times = clock(kept_arrivals(subject.sample))
        if np.isnan(times).any():
            raise InputError(f"this sample does not know its rows' time steps. Sample with {option('time_col')}.")
        latest = times.max(initial=-math.inf) if in_seconds else subject.sample.reservoir.mass.time
    elif schema.timing.time_col or settings.batch_size:
        latest = yield Pass(subject.engine, Latest(settings, clock))
    else:
        raise InputError(
            f"{option('last')} needs the rows' times. Add {option('time_col')}, or {option('batch_size')}."
        )
    boundary = _before(latest, last, schema, settings)
    start = -math.inf if baseline is None else _before(boundary, baseline, schema, settings)
    split = Split(2, lambda some: np.where(clock(some) > start, clock(some) <= boundary, -1))
    groups = yield from split_in(subject, options, split, _names_by_time(last, baseline))
    group, others = groups.populations
    if not group.digest.size or not others.digest.size:
        rows = counted(group.tally.rows, "row")
        if isinstance(group, KeptPopulation):
            rows = counted(group.kept_rows, "kept row")
        if group.digest.size and baseline is not None:
            raise NoAnswer(f"none of the {rows} lies in the {option('baseline', baseline)}. Give a longer time.")
        fix = "Give a shorter time" if group.digest.size else "Give a longer time"
        which = "all" if group.digest.size else "none"
        raise NoAnswer(f"{option('last', last)} takes {which} of the {rows}, so there is nothing to compare. {fix}.")

    steps_a_tick = 1 / (settings.step_length or 1) if in_seconds else 1
    first = float(times.min()) if isinstance(subject, Snapshot) else _first_tick(group.tally, settings, in_seconds)
    # A time step, and a date with no time of day, stand for the time up to the next.
    first -= (DAY if (latest - first) % DAY == 0 else 0) if in_seconds else 1
    start = max(start, first, latest - (settings.window_steps or math.inf) / steps_a_tick)
    rate = settings.rate * steps_a_tick if isinstance(subject, Snapshot) else 0
    return groups._replace(exposure=_exposure(latest - boundary, boundary - start, rate))


def _first_tick(tally: Tally, settings: Settings, in_seconds: bool) -> float:
    """Return the time of an input's first row, or its time step."""
    if tally.earliest is None:
        return 0.0
    return tally.earliest if in_seconds else float(settings.steps_of(np.array([tally.earliest]))[0])


def _exposure(recent: float, earlier: float, rate: float = 0.0) -> float | None:
    """Return how many times as much a recent time counts as the one before it, under damping at this rate."""
    if rate:
        recent, earlier = -math.expm1(-rate * recent), -math.expm1(-rate * earlier) * math.exp(-rate * recent)
    return recent / earlier if earlier > 0 and math.isfinite(recent / earlier) else None


def _before(time: float, length: Duration, schema: InputSchema, settings: Settings) -> float:
    """Go back by a length of time, or from a time step by a bare number of those."""
    if math.isfinite(time) and has_unit(length, "last"):
        return time_before(time, length, "last", schema, settings)
    return time - (0 if months_in(length) else parse_duration(length, "last")[0])


def _names_by_time(last: Duration, baseline: Duration | None) -> tuple[str, str]:
    def spelled(length: Duration) -> object:
        return length if has_unit(length, "last") else counted(parse_duration(length, "last")[0], "time step")

    return (
        f"rows of the last {spelled(last)}",
        "earlier rows" if baseline is None else f"the {spelled(baseline)} before",
    )


def latest_periods(
    state: Snapshot, options: Options, last: Duration, baseline: Duration | None
) -> tuple[list[Snapshot], tuple[str, str], float | None]:
    """Return the undamped samples of a state's `last` periods and of those before, their names, and the exposure."""
    settings = state.sample.settings
    recent = span_of(TimeRange(until=options.time_range.until, last=last), state.schema, settings, latest_time(state))
    start = -math.inf
    if baseline is not None and math.isfinite(recent.start):
        start = time_before(recent.start, baseline, "baseline", state.schema, settings)
    sides = [undamped(only_span(state, span)) for span in (recent, Span(start, recent.start))]
    names = _names_by_time(last, baseline)
    for side, name in zip(sides, names, strict=True):
        if not side.sample.tally.rows:
            raise NoAnswer(f"the state has nothing for {name!r}, so there is nothing to compare. Give another time.")
    # What has no period is told of once.
    others = sides[1].sample
    undated = sum(state.ledger.undated.values())
    tally = replace(others.tally, bad_rows=others.tally.bad_rows - undated, filtered_rows=0, late_rows=0)
    calendar = settings.calendar
    assert calendar
    first = calendar.start_of(calendar.period_of(min(record.earliest for record in state.ledger.records.values())))
    exposure = _exposure(recent.end - recent.start, recent.start - max(start, first))
    return [sides[0], replace(sides[1], sample=replace(others, tally=tally))], names, exposure
