"""What an answer or a summary says of its rows: which time they cover, and whether they are damped."""

import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rps_spark.options.law import Settings
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema

# The years 1 to 9999, less a day at each end for the zones.
_FIRST_TIME = -62_135_510_400
_LAST_TIME = 253_402_214_400


def time_text(time: float, schema: InputSchema, is_dated: bool) -> str | float:
    """Return a time as ISO text in the schema's zone if it `is_dated`, and otherwise as a number."""
    if not (is_dated and _FIRST_TIME < time < _LAST_TIME):
        return int(time) if time == int(time) else time
    return datetime.fromtimestamp(time, ZoneInfo(schema.timing.time_zone)).isoformat(timespec="seconds")


def is_dated(tally: Tally, settings: Settings, schema: InputSchema) -> bool:
    """Tell whether the times of some rows are seconds since 1970, rather than plain numbers."""
    has_dated_periods = settings.calendar and settings.calendar.zone
    return bool(tally.has_dates or settings.in_seconds or has_dated_periods or schema.timing.time_format)


def coverage(tally: Tally, settings: Settings, schema: InputSchema) -> dict[str, Any]:
    """Return the times of the first and the last row that count, which are None if unknown, and how they are aged."""
    first = tally.earliest
    if settings.window_steps and tally.latest is not None:
        step = settings.steps_of(np.array([tally.latest]))[0] - settings.window_steps + 1
        start = settings.start_of_step(step)
        first = start if first is None else max(first, start)
    dated = is_dated(tally, settings, schema)
    earliest, latest = (None if time is None else time_text(time, schema, dated) for time in (first, tally.latest))
    return {
        "earliest_at": earliest,
        "latest_at": latest,
        "damped": bool(settings.rate),
        "half_life": settings.half_life or (math.log(2) / settings.rate if settings.rate else None),
        "window": settings.window,
    }
