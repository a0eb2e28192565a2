"""Decide which parsed rows count, and weigh those. Every task sees its rows through this."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import places_in, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.limits import MAX_ROW_NORM
from rps_spark.patterns.rows import Rows
from rps_spark.reading.chunks import BadRow, LineCounter, ParsedRows, Problems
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
    positions: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each row's position in the whole input, for a task that asks for that."""

    @property
    def times(self) -> Floats | None:
        times = self.parsed.times
        return times if times is None or len(times) == len(self.indexes) else times[self.indexes]

    @property
    def labels(self) -> pa.Array | None:
        return None if self.parsed.labels is None else self.parsed.labels.take(self.indexes)

    def bad_rows(self) -> list[BadRow]:
        return self.parsed.bad_rows(self.problems)

    def refusal(self) -> InputError | None:
        """Return the error for the first bad row or file, unless those are skipped."""
        return self.parsed.refusal(self.problems) if self.is_refused else None


def check_rows(parsed: ParsedRows, options: Options, weighs: bool) -> CheckedRows:
    """Unless it `weighs`, every weight is 1 and no row is refused for the cost of weighing it."""
    settings, rows = options.settings, parsed.rows
    absent = None
    if exclude := options.reading.selection.exclude:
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
    is_refused = parsed.is_refused(problems, options.reading.selection.on_bad_row)
    return CheckedRows(parsed, indexes, rows, log_weights, problems, tally, is_refused)


def with_line_numbers(chunks: Iterable[CheckedRows]) -> Iterator[CheckedRows]:
    """Tell each chunk how many lines of its file lie before it, for messages."""
    counter = LineCounter()
    return (replace(chunk, parsed=counter.placed(chunk.parsed)) for chunk in chunks)


def _implausible_times(parsed: ParsedRows, options: Options) -> Problems:
    """Find the rows whose times lie too far ahead. Refuse times whose unit is in doubt."""
    if parsed.times is None:
        return {}
    timing = options.reading.timing
    _check_time_unit(parsed.times, parsed.on_calendar, options)
    ahead = np.flatnonzero(parsed.times > options.now + timing.future_seconds).tolist()
    limit = option("max_future", timing.max_future)
    reason = f"its time lies more than {limit} ahead, and would outweigh every other row"
    if ahead and not parsed.on_calendar:
        reason += unit_advice(parsed.times[ahead[0]], options.reading)
    return dict.fromkeys(ahead, reason)


def _check_time_unit(times: Floats, on_calendar: bool, options: Options) -> None:
    settings = options.settings
    timing = options.reading.timing
    rows_age = settings.rate or settings.window
    if on_calendar and rows_age and not settings.in_seconds:
        raise InputError(
            f"column {timing.time_col!r} holds dates, so the {'damping' if settings.rate else 'window'} needs a unit "
            f"of time. Add {option('time_unit')} (such as 1h or 1d), or use {option('half_life', '7d')}."
        )
    if on_calendar or timing.time_format or not (rows_age or timing.session_gap):
        return
    known = times[np.isfinite(times)]
    for time_format, (low, high) in _DATES_AS_NUMBERS.items():
        # Excel counts days, which serve as time steps just as they are.
        is_harmless = time_format == "excel" and not settings.in_seconds
        if len(known) and low <= known.min() and known.max() <= high and not is_harmless:
            raise InputError(
                f"{known[0]:.10g} in column {timing.time_col!r} may be a date or a number of seconds. Give "
                f"{option('time_format', time_format)} or {option('time_format', 'seconds')}."
            )
