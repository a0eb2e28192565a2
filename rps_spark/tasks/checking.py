"""Decide which parsed rows count, and weigh those. Every task sees its rows through this."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import places_in, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.limits import MAX_ROW_NORM
from rps_spark.patterns.rows import Rows
from rps_spark.reading.chunks import LineCounter, ParsedRows, Problems
from rps_spark.reading.text.item_names import ids_of
from rps_spark.reading.values.times import unit_advice
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.options import Options

# The years 1990 to 2049, as they look when a file holds its dates as plain numbers.
_DATES_AS_NUMBERS = {"%Y%m%d": (19900101, 20491231), "excel": (32874, 54789)}
# A longer list is one of stop words, of which many are absent as a matter of course.
_MOST_NAMED = 10


@dataclass(frozen=True)
class CheckedRows:
    """The rows of a chunk that count, and an account of the others."""

    parsed: ParsedRows
    indexes: Ints
    """Which of the parsed rows they are."""
    rows: Rows
    log_weights: Floats
    problems: Problems
    tally: Tally
    is_refused: bool
    position: int = 0
    """How many rows of the input come before the chunk."""
    serial: int = 0
    """On Spark, what tells it from the other chunks, in every pass that needs order or serials."""

    @property
    def times(self) -> Floats | None:
        times = self.parsed.times
        return times if times is None or len(times) == len(self.indexes) else times[self.indexes]

    @property
    def labels(self) -> pa.Array | None:
        return None if self.parsed.labels is None else self.parsed.labels.take(self.indexes)


def check_rows(parsed: ParsedRows, options: Options, weighs: bool) -> CheckedRows:
    """Unless it `weighs`, every weight is 1 and no row is refused for the cost of weighing it."""
    settings, rows = options.settings, parsed.rows
    absent = None
    if exclude := options.reading.exclude:
        names, present = options.item_names | parsed.names, rows.without_unused_items().vocabulary
        absent = (
            tuple(item for item in exclude if (places_in(present, ids_of([item], names)) < 0).all())
            if len(exclude) <= _MOST_NAMED
            else None
        )
        rows = without_items(rows, ids_of(exclude, names))
    problems = _implausible_times(parsed, options) | parsed.problems
    is_good = np.ones(len(rows), np.bool_)
    is_good[list(problems)] = False
    long_rows = 0
    if settings.max_row_norm and rows.longest > settings.max_row_norm:
        is_long = is_good & (rows.norms > settings.max_row_norm)
        is_good, long_rows = is_good & ~is_long, int(is_long.sum())
    if rows.longest > MAX_ROW_NORM:
        for row in np.flatnonzero(is_good & (rows.norms > MAX_ROW_NORM)).tolist():
            is_good[row] = False
            problems[row] = (
                f"it has {rows.norms[row]:,} items, and the limit is {MAX_ROW_NORM:,}. Leave such rows out with "
                f"{option('max_row_norm')}"
            )
    indexes = np.flatnonzero(is_good) if problems or long_rows else np.arange(len(rows))
    if len(indexes) < len(rows):
        rows = rows.take(indexes)

    log_weights, kind = np.zeros(len(indexes)), Tally()
    # Rows with no items say nothing of their language or type.
    if rows.size:
        measure = settings.measure_for(has_utilities=rows.utilities is not None)
        language, item_type = language_of(rows, measure), rows.item_type
        type_name = "integer" if pa.types.is_integer(item_type) else str(item_type)
        kind = Tally(language=language.NAME, measure=measure.name, item_type=type_name, source=parsed.origin.source)
        kind = replace(kind, has_utilities=rows.utilities is not None, cuts=options.reading.cuts_in_use)
        log_weights = language.log_weights(rows, measure) if weighs else log_weights
        if (refused := np.isnan(log_weights)).any():
            problems |= dict.fromkeys(indexes[refused].tolist(), language.refusal())
            indexes, log_weights, rows = (indexes[~refused], log_weights[~refused], rows.take(np.flatnonzero(~refused)))
    elif weighs:
        log_weights[:] = -np.inf
    bad_rows = len(problems) + len(parsed.dropped) + parsed.unlisted + bool(parsed.failure)
    tally = replace(
        kind, rows=len(indexes), bad_rows=bad_rows, long_rows=long_rows, rows_read=len(is_good), names=parsed.names
    )
    tally = replace(tally, absent=absent)
    is_refused = parsed.is_refused(problems, options.reading.on_bad_row)
    return CheckedRows(parsed, indexes, rows, log_weights, problems, tally, is_refused)


def in_place(chunks: Iterable[CheckedRows]) -> Iterator[CheckedRows]:
    counter = LineCounter()
    return (replace(chunk, parsed=counter.placed(chunk.parsed)) for chunk in chunks)


def _implausible_times(parsed: ParsedRows, options: Options) -> Problems:
    if parsed.times is None:
        return {}
    settings, reading, times = options.settings, options.reading, parsed.times
    if parsed.on_calendar and (settings.rate or settings.window) and not settings.in_seconds:
        raise InputError(
            f"column {reading.time_col!r} holds dates, so the {'damping' if settings.rate else 'window'} needs a unit "
            f"of time. Add {option('time_unit')} (such as 1h or 1d), or use {option('half_life', '7d')}."
        )
    known = times[np.isfinite(times)]
    if (
        (settings.rate or settings.window or reading.session_gap)
        and len(known)
        and not (parsed.on_calendar or reading.time_format)
    ):
        for time_format, (low, high) in _DATES_AS_NUMBERS.items():
            # Excel counts days, which serve as time steps just as they are.
            if low <= known.min() and known.max() <= high and (settings.in_seconds or time_format != "excel"):
                raise InputError(
                    f"{known[0]:.10g} in column {reading.time_col!r} may be a date or a number of seconds. Give "
                    f"{option('time_format', time_format)} or {option('time_format', 'seconds')}."
                )
    ahead = np.flatnonzero(times > options.now + reading.future_seconds).tolist()
    reason = (
        f"its time lies more than {option('max_future', reading.max_future)} ahead, and would outweigh every other row"
    )
    if ahead and not parsed.on_calendar:
        reason += unit_advice(times[ahead[0]], reading)
    return dict.fromkeys(ahead, reason)
