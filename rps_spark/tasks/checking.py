"""The one path of a row: filter, exclude, check and weigh.

Rows from files, from Python, in column UDFs and in a state all take it, and every task sees its rows through it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.durations import parse_duration
from rps_spark.options.law import Settings
from rps_spark.options.timing import why_too_far_ahead
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.deferred_rows import AnyRows, DeferredRows
from rps_spark.patterns.items import places_in, without_items
from rps_spark.patterns.itemsets import unweighted as itemsets
from rps_spark.patterns.language import language_of
from rps_spark.patterns.limits import MAX_ROW_NORM
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.reading.chunks import BadRow, LineCounter, ParsedRows
from rps_spark.reading.plain.decimal_marks import mark_doubts
from rps_spark.reading.tables.filtering import verdict_on
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import row_keys
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.tasks.options import Options
from rps_spark.tasks.targets import with_responses
from rps_spark.values.durations import DAY
from rps_spark.values.item_names import ids_of
from rps_spark.values.items import with_composed_items
from rps_spark.values.vocabulary import Problems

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
    sized_rows: AnyRows
    """The rows. They are deferred only for a task that takes few rows."""
    log_weights: Floats
    problems: Problems
    tally: Tally
    is_refused: bool
    unfiltered: Ints | None = None
    """Which of the parsed rows did not fail the condition, if there is one."""
    positions: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each row's position in the whole input, for a task that asks for that."""

    @property
    def rows(self) -> Rows:
        return self.sized_rows.itemised()

    @property
    def times(self) -> Floats | None:
        times = self.parsed.times
        return times if times is None or len(times) == len(self.indexes) else times[self.indexes]

    @property
    def labels(self) -> pa.Array | None:
        return None if self.parsed.labels is None else self.parsed.labels.take(self.indexes)

    @property
    def in_target(self) -> Flags | None:
        return None if self.parsed.in_target is None else self.parsed.in_target[self.indexes]

    @property
    def amounts(self) -> Floats | None:
        return None if self.parsed.amounts is None else self.parsed.amounts.take(self.indexes, axis=0)

    def in_every_line(self) -> Rows:
        """Return a row for each line of the chunk, with no items where the line does not count."""
        return with_empty_rows(self.rows, self.parsed.lines[self.indexes], self.parsed.span)

    def bad_rows(self) -> list[BadRow]:
        return self.parsed.bad_rows(self.problems)

    def refusal(self) -> InputError | None:
        """Return the error for the first bad row or file, unless those are skipped."""
        return self.parsed.refusal(self.problems) if self.is_refused else None


def with_empty_rows(rows: Rows, places: Ints, count: int) -> Rows:
    """Spread rows to their rising `places` among `count` rows, of which the others are empty."""
    if len(rows) == count:
        return rows
    norms = np.zeros(count, np.int64)
    norms[places] = rows.norms
    return replace(rows, offsets=offsets_of(norms))


def check_rows(parsed: ParsedRows, options: Options, weighs: bool) -> CheckedRows:
    """Decide which parsed rows count. Unless it `weighs`, each weighs 1 and none is too costly to weigh."""
    if isinstance(parsed.rows, Rows):
        parsed = replace(parsed, rows=with_composed_items(parsed.rows))
    parsed = _with_keys(with_responses(parsed, options), options)
    is_filtered, problems = _filter(parsed, options)
    rows, absent = _exclude(parsed, options)
    is_good = ~is_filtered
    is_good[list(problems)] = False
    long_rows = _leave_out_long_rows(rows, is_good, problems, options.settings)
    indexes = np.arange(len(rows)) if is_good.all() else np.flatnonzero(is_good)
    if len(indexes) < len(rows):
        rows = rows.take(indexes)

    tally, log_weights, refusal = _weigh(rows, options, weighs)
    is_too_costly = np.isnan(log_weights)
    if is_too_costly.any():
        problems |= dict.fromkeys(indexes[is_too_costly].tolist(), refusal)
        rows = rows.take(np.flatnonzero(~is_too_costly))
        indexes = indexes[~is_too_costly]
        log_weights = log_weights[~is_too_costly]

    times = np.empty(0) if parsed.times is None else parsed.times[indexes]
    filtered_rows = int(np.count_nonzero(is_filtered))
    tally = replace(
        tally,
        rows=len(indexes),
        bad_rows=len(problems) + len(parsed.dropped) + parsed.unlisted + bool(parsed.failure),
        long_rows=long_rows,
        filtered_rows=filtered_rows + parsed.filtered,
        rows_read=len(is_filtered) - filtered_rows,
        names=parsed.names,
        has_dates=parsed.on_calendar,
        earliest=float(times.min()) if len(times) else None,
        latest=float(times.max()) if len(times) else None,
        absent=absent,
        source=parsed.origin.source if tally.language else None,
        doubts=(*options.schema.doubts, *parsed.doubts, *_plain_doubts(parsed, options.schema)),
    )
    is_refused = parsed.is_refused(problems, options.schema.selection.on_bad_row)
    unfiltered = np.flatnonzero(~is_filtered) if filtered_rows else None
    return CheckedRows(parsed, indexes, rows, log_weights, problems, tally, is_refused, unfiltered)


def _plain_doubts(parsed: ParsedRows, schema: InputSchema) -> list[str]:
    # Rows with a word among their numbers are never deferred.
    if parsed.cells and isinstance(parsed.rows, Rows):
        return mark_doubts(parsed.rows.vocabulary, schema.plan, parsed.origin.source)
    return []


def _with_keys(parsed: ParsedRows, options: Options) -> ParsedRows:
    if not options.schema.by or parsed.keys is not None or not len(parsed.rows):
        return parsed
    problems = Problems()
    keys = row_keys(parsed.columns, options.schema, problems)
    return replace(parsed, keys=keys, problems=problems | parsed.problems)


def _filter(parsed: ParsedRows, options: Options) -> tuple[Flags, Problems]:
    """Return which rows fail the condition or lie outside the span, and the problems of the others."""
    schema = options.schema
    is_filtered = np.zeros(len(parsed.rows), np.bool_)
    problems = parsed.problems
    # The lines of a long table were filtered before they were grouped.
    if schema.condition and not schema.shape.group_by and not parsed.failure:
        verdict = verdict_on(parsed.columns, len(parsed.rows), parsed.origin.source, schema)
        is_filtered = verdict.is_filtered
        problems = problems | verdict.problems
    if parsed.times is not None:
        times = np.where(is_filtered, np.nan, parsed.times) if schema.condition else parsed.times
        problems = _implausible_times(parsed, times, options) | problems
        if options.span:
            is_filtered = is_filtered | (times < options.span.start) | (times >= options.span.end)
    return is_filtered, {row: reason for row, reason in problems.items() if not is_filtered[row]}


def _exclude(parsed: ParsedRows, options: Options) -> tuple[AnyRows, tuple[str, ...] | None]:
    """Return the rows without the excluded items, and those of these items that no row has."""
    excluded = options.schema.selection.exclude
    if not excluded:
        return parsed.rows, None
    rows = parsed.rows.itemised()
    names = options.item_names | parsed.names
    own_items = dict(zip(excluded, as_own_items(excluded, options.schema), strict=True))

    def is_absent(item: str) -> bool:
        codes = np.flatnonzero(places_in(rows.vocabulary, ids_of([own_items[item]], names)) >= 0)
        return not any((rows.codes == code).any() for code in codes)

    absent = tuple(filter(is_absent, excluded)) if len(excluded) <= _MOST_NAMED else None
    return without_items(rows, ids_of(list(own_items.values()), names)), absent


def _leave_out_long_rows(rows: AnyRows, is_good: Flags, problems: Problems, settings: Settings) -> int:
    """Clear `is_good` for rows past the user's limit, and return their number. One past our own limit is bad."""
    long_rows = 0
    if settings.max_row_norm and rows.longest > settings.max_row_norm:
        is_long = is_good & (rows.norms > settings.max_row_norm)
        is_good &= ~is_long
        long_rows = int(is_long.sum())
    if rows.longest > MAX_ROW_NORM:
        for row in np.flatnonzero(is_good & (rows.norms > MAX_ROW_NORM)).tolist():
            is_good[row] = False
            problems[row] = (
                f"it has {rows.norms[row]:,} items, and the limit is {MAX_ROW_NORM:,}. Leave such rows out with "
                f"{option('max_row_norm')}"
            )
    return long_rows


def _weigh(rows: AnyRows, options: Options, weighs: bool) -> tuple[Tally, Floats, str]:
    """Return what kind of rows these are, their log weights, and the reason for any weight that is NaN."""
    # Rows with no items say nothing of their language or type.
    if not rows.size:
        return Tally(), np.full(len(rows), -np.inf if weighs else 0.0), ""
    has_utilities = rows.utilities is not None
    measure = options.settings.measure_for(has_utilities)
    language = language_of(rows, measure)
    kind = Tally(
        language=language.NAME,
        measure=measure.name,
        item_type="integer" if pa.types.is_integer(rows.item_type) else str(rows.item_type),
        has_utilities=has_utilities,
        cuts=options.schema.cuts_in_use,
    )
    if not weighs:
        log_weights = np.zeros(len(rows))
    elif isinstance(rows, DeferredRows):
        log_weights = itemsets.log_weights(rows, measure)
    else:
        log_weights = language.log_weights(rows, measure)
    return kind, log_weights, language.refusal()


def with_line_numbers(chunks: Iterable[CheckedRows]) -> Iterator[CheckedRows]:
    """Tell each chunk how many lines of its file lie before it, for messages."""
    counter = LineCounter()
    return (replace(chunk, parsed=counter.placed(chunk.parsed)) for chunk in chunks)


def _implausible_times(parsed: ParsedRows, times: Floats, options: Options) -> Problems:
    """Find the rows whose times lie too far ahead. Refuse times whose unit is in doubt."""
    timing = options.schema.timing
    _check_time_unit(times, parsed.on_calendar, options)
    lead = timing.future_seconds(options.settings.harmless_lead)
    ahead = np.flatnonzero(times > options.now + lead).tolist()
    if not ahead:
        return {}
    return dict.fromkeys(ahead, why_too_far_ahead(lead, "outweigh every other row", times[ahead[0]], timing))


def _check_time_unit(times: Floats, on_calendar: bool, options: Options) -> None:
    settings = options.settings
    timing = options.schema.timing
    calendar = settings.calendar
    if on_calendar and calendar and not calendar.zone:
        raise InputError(
            f"column {timing.time_col!r} holds dates, so {option('period', settings.period)} needs a unit, as in 1d."
        )
    if on_calendar and settings.ages and not settings.in_seconds:
        raise InputError(
            f"column {timing.time_col!r} holds dates, so the {'damping' if settings.rate else 'window'} needs a unit "
            f"of time. Add {option('time_unit')} (such as 1h or 1d), or use {option('half_life', '7d')}."
        )
    if on_calendar or timing.time_format or not (settings.ages or calendar or timing.session_gap):
        return
    known = times[np.isfinite(times)]
    lengths = filter(None, (settings.half_life, settings.window, settings.time_unit, timing.session_gap))
    spans_days = any(in_seconds and length >= DAY for length, in_seconds in map(parse_duration, lengths, repeat("")))
    has_dated_periods = bool(calendar and calendar.zone)
    spans_days |= bool(calendar and calendar.zone and (calendar.in_months or calendar.length >= DAY))
    if len(known) and spans_days and known.max() < _DATES_AS_NUMBERS["excel"][0]:
        raise InputError(
            f"{known[0]:.10g} in column {timing.time_col!r} may be days since 1970, or seconds within one day. Give "
            f"{option('time_format', 'days')} or {option('time_format', 'seconds')}."
        )
    for time_format, (low, high) in _DATES_AS_NUMBERS.items():
        # Excel counts days, which serve as time steps just as they are.
        is_harmless = time_format == "excel" and not (settings.in_seconds or has_dated_periods)
        if len(known) and low <= known.min() and known.max() <= high and not is_harmless:
            raise InputError(
                f"{known[0]:.10g} in column {timing.time_col!r} may be a date or a number of seconds. Give "
                f"{option('time_format', time_format)} or {option('time_format', 'seconds')}."
            )
