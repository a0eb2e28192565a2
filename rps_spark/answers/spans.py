"""Work out which times --from, --to and --last mean, for an input or for a state with periods."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.options.durations import Duration, Time, parse_duration
from rps_spark.options.law import Settings
from rps_spark.options.periods import DAY, Calendar, has_unit, months_in
from rps_spark.options.time_range import Span, TimeRange
from rps_spark.options.zones import local_seconds, utc_seconds
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.coverage import time_text
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.ledger import EARLIER, PeriodRecord
from rps_spark.state.periods import Part, only_periods, undamped
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import Tallying
from rps_spark.values.times import time_values

# Times are read to the microsecond.
_TICK = 1e-6
_LEAST_SECONDS = 1e8
_MONTH = re.compile(r"\d{4}-\d\d")
# A date has a time of day if it has a colon, a T between digits, or an hour such as 3pm.
_TIME_OF_DAY = re.compile(r":|\dT\d|\d *[ap]\.?m\b", re.IGNORECASE)


class _End(NamedTuple):
    """The first and the last time that --from or --to covers."""

    first: float
    last: float
    may_be_no_time: bool = False
    """Whether it is a bare number that is too small for seconds since 1970, as a year is."""


def span_of(asked: TimeRange, schema: InputSchema, settings: Settings, latest: float) -> Span:
    """Return the times that are asked for, in whole periods if there are any. `latest` is the time of the last row."""
    first = -math.inf if asked.since is None else _read_end(asked.since, "since", schema).first
    last = math.inf if asked.until is None else _read_end(asked.until, "until", schema).last
    if first > last:
        raise InputError(f"{option('since', asked.since)} lies after {option('until', asked.until)}. Swap them.")
    if asked.last is not None and asked.until is None and math.isfinite(latest):
        last = latest
    end = math.nextafter(last, math.inf)
    if calendar := settings.calendar:
        first = calendar.start_of(calendar.period_of(first)) if math.isfinite(first) else first
        end = _end_of_period(calendar, last) if math.isfinite(last) else end
    if asked.last is not None and math.isfinite(end):
        first = time_before(end, asked.last, "last", schema, settings)
    return Span(first, end)


def _check_units(asked: TimeRange, schema: InputSchema, settings: Settings, has_dates: Callable[[], bool]) -> None:
    """Refuse a bare number where the rows have dates, since it would be taken for seconds."""
    for name in ("since", "until"):
        value = getattr(asked, name)
        if value is not None and _read_end(value, name, schema).may_be_no_time and has_dates():
            raise InputError(f"column {schema.timing.time_col!r} holds dates, so write {option(name)} like 2024-03-25.")
    if asked.last is not None and not has_unit(asked.last, "last") and not settings.step_length and has_dates():
        raise InputError(f"{option('last', asked.last)} needs a unit, as in 7d, since the times are dates.")


def time_before(end: float, length: Duration, name: str, schema: InputSchema, settings: Settings) -> float:
    """Return when the stretch of this `length` starts that ends at `end`, in whole periods if there are any."""
    months = months_in(length)
    amount, in_seconds = (0.0, True) if months else parse_duration(length, name)
    if in_seconds and not schema.timing.time_col:
        raise InputError(
            f"{option(name, length)} needs rows with times, from {option('time_col')}. Or give a bare number of time "
            "steps."
        )
    calendar = settings.calendar
    if not in_seconds and calendar and calendar.zone and not settings.step_length:
        raise InputError(f"{option(name, length)} needs a unit, as in 7d, since the periods have one.")
    amount *= 1 if in_seconds else settings.step_length or 1
    if not (months or (calendar and calendar.zone and amount % DAY == 0)):
        start = end - amount
    else:
        # By the zone's clocks, so that a day of 23 or 25 hours is one day.
        import pandas as pd

        zone = schema.timing.time_zone
        local = pd.Timestamp(local_seconds(np.array([end]), zone)[0], unit="s") - pd.DateOffset(months=months)
        start = float(utc_seconds(np.array([local.timestamp() - amount]), zone)[0])
    return calendar.start_of(calendar.period_of(start)) if calendar and math.isfinite(start) else start


def _end_of_period(calendar: Calendar, time: float) -> float:
    return calendar.start_of(calendar.period_of(time) + 1)


def _read_end(value: Time, name: str, schema: InputSchema) -> _End:
    """Read one end of a range as the times that it covers: a month, a day or an instant."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    is_month = bool(_MONTH.fullmatch(text))
    conventions = schema.conventions(schema.timing.time_col)
    # It may be written as the column is, or else in any of the usual ways.
    for each in (conventions, conventions._replace(time_format=None)):
        (time,), on_calendar = time_values(pa.array([text + "-01" * is_month]), option(name), each)
        if math.isfinite(time):
            break
    else:
        raise InputError(
            f"{option(name, text)} cannot be read as a time. Write it like 2024-03-25 or 2024-03-25T14:30."
        )
    is_day = on_calendar or each.time_format in ("days", "excel")
    if not is_day or _TIME_OF_DAY.search(text):
        return _End(time, time, may_be_no_time=not is_day and time < _LEAST_SECONDS)
    zone = schema.timing.time_zone if on_calendar else "UTC"
    calendar = Calendar(1, zone, in_months=True) if is_month else Calendar(DAY, zone)
    return _End(time, _end_of_period(calendar, time) - _TICK)


def for_question(state: Snapshot, asked: TimeRange, by_period: bool = False) -> Snapshot:
    """Return a state with only the periods that a question needs: those that are `asked` for, or else all or none."""
    state = replace(state, groups=KeyIndex(), periods=state.periods.only(lambda name: not Part.of(name).is_aged))
    if not asked:
        return state if by_period else replace(state, periods=KeyIndex())
    if state.sample.settings.calendar is None:
        raise no_periods(asked.given)
    _check_units(asked, state.schema, state.sample.settings, lambda: state.sample.tally.has_dates)
    state = replace(state, keys=KeyIndex())
    return only_span(state, span_of(asked, state.schema, state.sample.settings, latest_time(state)))


def of_time(state: Snapshot | Store, asked: TimeRange) -> Snapshot:
    """Return a state as one sample, or one for each key, of the time that is asked for or else of all."""
    narrowed = partial(for_question, asked=asked)
    state = state.load(narrowed) if isinstance(state, Store) else narrowed(state)
    return undamped(state) if asked else state


def no_periods(what: str) -> StateError:
    return StateError(
        f"the state has no periods, so it cannot answer {what}. Give the input instead, or give the state periods "
        "with rps stream --rebuild --period 1d."
    )


def latest_time(state: Snapshot) -> float:
    """Return the time of the last row in a state's periods, or its time step if it has no times."""
    return max((record.latest for record in state.ledger.records.values()), default=-math.inf)


def only_span(state: Snapshot, span: Span) -> Snapshot:
    """Return a state with only the periods of a span. Refuse one that cuts through those that have been merged."""
    calendar = state.sample.settings.calendar
    assert calendar
    merged = state.ledger.records.get(EARLIER, PeriodRecord())
    has_merged = span.start <= merged.earliest and merged.latest < span.end
    if not has_merged and span.start <= merged.latest and merged.earliest < span.end:
        floor = time_text(calendar.start_of(state.ledger.floor), state.schema, bool(calendar.zone))
        raise StateError(
            f"the state has merged its periods before {floor} into one, and cannot tell them apart. Ask from then on, "
            f"or give the input. {option('keep_periods')} says how many stay apart."
        )
    numbers = np.array([period for period in state.ledger.records if period != EARLIER], np.int64)
    starts = calendar.starts_of(numbers)
    chosen = set(numbers[(span.start <= starts) & (starts < span.end)].tolist())
    return only_periods(state, lambda period: has_merged if period == EARLIER else period in chosen)


def restrict(engine: Engine) -> None:
    """Have an engine leave out the rows outside the time that its options ask for. --last takes a pass."""
    options = engine.options
    asked = options.time_range
    if not asked:
        return
    if not options.schema.timing.time_col:
        raise InputError(f"{asked.given} needs the rows' times. Add {option('time_col')}.")
    tally = cache(lambda: engine.run(Tallying()))
    _check_units(asked, options.schema, options.settings, lambda: tally().has_dates)
    latest = None if asked.last is None else tally().latest
    span = span_of(asked, options.schema, options.settings, -math.inf if latest is None else latest)
    engine.options = replace(options, span=span)
