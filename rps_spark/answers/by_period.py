"""What the questions share that go period by period: trends and changes."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.opener import Opener
from rps_spark.answers.spans import no_periods
from rps_spark.answers.subjects import Subject, check_fixed_options
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.options.periods import Calendar
from rps_spark.patterns.compiled import Ints
from rps_spark.sampling.tally import Tally
from rps_spark.state.coverage import is_dated
from rps_spark.state.key_index import KeyEntry
from rps_spark.state.keyed import passing, tests_only_keys
from rps_spark.state.periods import parts_in
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options


def subject_with_periods(
    opener: Opener, data: Any, keywords: Mapping[str, Any], check: Callable[[dict[str, Any]], Options], what: str
) -> tuple[Subject, Options]:
    """Open a state with periods, or an input with times, for the question that `what` names."""
    has_times = keywords.get("time_col") or keywords.get("batch_size")
    # A state knows its times, so its own period may be given with no column of them.
    usable = dict(keywords) if has_times else {**keywords, "period": None}
    (subject,), options = opener.subjects([data], usable, check, by_period=True)
    if isinstance(subject, Snapshot):
        own = subject.sample.settings
        if not own.period:
            raise no_periods(f"for {what}")
        check_fixed_options(subject, options)
        if replace(own, period=keywords.get("period") or own.period).calendar != own.calendar:
            raise InputError(
                f"the state's {option('period', own.period)} was fixed when it was sampled. Give the input."
            )
    elif not options.has_time_steps:
        raise InputError(f"for {what}, the rows need times. Add {option('time_col')}, or {option('batch_size')}.")
    return subject, options


def with_period(options: Options, tally: Tally) -> Settings:
    """Return an input's settings with a period: by default a day if it has dates, and otherwise one time step."""
    settings = options.settings
    timing = options.schema.timing
    has_days = timing.time_col and not settings.time_unit and is_dated(tally, settings, options.schema)
    return (
        settings if settings.period else replace(settings, period="1d" if has_days else 1, time_zone=timing.time_zone)
    )


def keys_by_period(state: Snapshot, options: Options) -> tuple[dict[int, dict[str, KeyEntry]], Options]:
    """Return each period's keys that a question asks for, and its options without a condition that they have met."""
    parts = parts_in(state.periods)
    if tests_only_keys(state.schema, options.schema):
        parts = list(compress(parts, passing([part.key for part in parts], state.schema, options.schema)))
        options = replace(options, schema=options.schema.changed(where=None))
    by_period = defaultdict[int, dict[str, KeyEntry]](dict)
    for part in parts:
        by_period[part.period][part.key] = state.periods.entries[part.name]
    return by_period, options


def period_starts(calendar: Calendar, periods: Ints) -> pa.Array:
    starts = calendar.starts_of(periods)
    if calendar.zone:
        return pa.array(np.rint(starts * 1e6).astype(np.int64), pa.timestamp("us", calendar.zone))
    return pa.array(starts.astype(np.int64) if calendar.length % 1 == 0 else starts)
