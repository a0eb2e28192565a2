"""From records to a shortlist: leave rows out, weigh the rest, and fold them in. Both engines run this."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.language import language_of
from rps_spark.patterns.limits import MAX_ROW_NORM
from rps_spark.patterns.rows import Instances
from rps_spark.reading.chunks import Problems, Records, Reject
from rps_spark.sampling.candidates import rows_side
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.settings import Settings
from rps_spark.sampling.shortlist import Shortlist
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.options import Job

# The years 1990 to 2049, as they look when a file holds its dates as plain numbers.
_DATES_AS_NUMBERS = {"%Y%m%d": (19900101, 20491231), "excel": (32874, 54789)}


@dataclass(frozen=True)
class Taken:
    """The rows of some records that count, and an account of the others."""

    records: Records
    rows: Ints
    instances: Instances
    problems: Problems
    tally: Tally
    log_weights: Floats

    def rejects(self) -> list[Reject]:
        return self.records.rejects(self.problems)


def take(records: Records, job: Job, weighed: bool = True) -> Taken:
    """Without `weighed`, every weight is 1 and no row is refused for the cost of weighing it."""
    settings, instances = job.settings, records.instances
    problems = _implausible_times(records, job) | records.problems
    is_taken = np.ones(len(instances), np.bool_)
    is_taken[list(problems)] = False
    long_rows = 0
    if settings.max_row_norm and instances.longest > settings.max_row_norm:
        is_long = is_taken & (instances.norms > settings.max_row_norm)
        is_taken, long_rows = is_taken & ~is_long, int(is_long.sum())
    if instances.longest > MAX_ROW_NORM:
        for row in np.flatnonzero(is_taken & (instances.norms > MAX_ROW_NORM)).tolist():
            is_taken[row] = False
            problems[row] = (
                f"it has {instances.norms[row]:,} items, and the limit is {MAX_ROW_NORM:,}. "
                "Leave such rows out with --max-row-norm"
            )
    rows = np.flatnonzero(is_taken) if problems or long_rows else np.arange(len(instances))
    if len(rows) < len(instances):
        instances = instances.take(rows)

    log_weights, kind = np.zeros(len(rows)), Tally()
    # Rows with no items say nothing of their language or type.
    if len(instances.codes):
        measure = settings.measure_for(has_utilities=instances.utilities is not None)
        language, item_type = language_of(instances, measure), instances.vocabulary.type
        type_name = "integer" if pa.types.is_integer(item_type) else str(item_type)
        kind = Tally(language=language.NAME, measure=measure.name, item_type=type_name, source=records.source)
        log_weights = language.log_weights(instances, measure) if weighed else log_weights
        if (refused := np.isnan(log_weights)).any():
            problems |= dict.fromkeys(rows[refused].tolist(), language.REFUSAL)
            rows, log_weights, instances = (
                rows[~refused],
                log_weights[~refused],
                instances.take(np.flatnonzero(~refused)),
            )
    elif weighed:
        log_weights[:] = -np.inf
    bad_rows = len(problems) + len(records.dropped) + records.unlisted
    counts = Tally(len(rows), bad_rows, long_rows, len(is_taken), names=records.names)
    return Taken(records, rows, instances, problems, counts + kind, log_weights)


def _implausible_times(records: Records, job: Job) -> Problems:
    if records.times is None:
        return {}
    settings, reading, times = job.settings, job.reading, records.times
    if records.on_calendar and settings.rate and not settings.in_seconds:
        raise InputError(
            f"column {reading.time_col!r} holds dates, so the damping needs a unit of time. "
            "Add --time-unit (such as 1h or 1d), or use --half-life 7d."
        )
    known = times[np.isfinite(times)]
    if settings.rate and len(known) and not (records.on_calendar or reading.time_format):
        for time_format, (low, high) in _DATES_AS_NUMBERS.items():
            # Excel counts days, which serve as time steps just as they are.
            if low <= known.min() and known.max() <= high and (settings.in_seconds or time_format != "excel"):
                raise InputError(
                    f"{known[0]:.10g} in column {reading.time_col!r} may be a date or a number of seconds. "
                    f"Give --time-format {time_format} or --time-format seconds."
                )
    reason = f"its time lies more than --max-future {reading.max_future} ahead, and would outweigh every other row" + (
        "" if records.on_calendar else " (for milliseconds since 1970, give --time-format milliseconds)"
    )
    return dict.fromkeys(np.flatnonzero(times > job.now + reading.future_seconds).tolist(), reason)


@dataclass(frozen=True)
class Clock:
    """Where time stands at the start of a batch, for rows that bring no time of their own."""

    batch: int
    records: int

    @staticmethod
    def of(sample: Sample) -> "Clock":
        return Clock(sample.updates, sample.tally.records)

    def steps(self, taken: Taken, passed: int, settings: Settings) -> Floats:
        """The time step of each row, given how many records of the batch came before them."""
        if taken.records.times is not None:
            return settings.steps_of(taken.records.times[taken.rows])
        if settings.batch_size:
            return ((taken.rows + (self.records + passed)) // settings.batch_size).astype(np.float64)
        return np.full(len(taken.rows), float(self.batch))

    def after(self, records: int, job: Job) -> float | None:
        """The latest time step once the batch is in; None where only its rows can tell."""
        if job.settings.batch_size:
            return float((self.records + records - 1) // job.settings.batch_size) if records else None
        return None if job.reading.time_col else float(self.batch)


def folded(
    shortlist: Shortlist, taken: Taken, steps: Floats, settings: Settings, rng: np.random.Generator
) -> Shortlist:
    side = rows_side(taken.instances, taken.log_weights, steps, settings.rate, rng)
    return shortlist.merged(side, taken.tally, settings, rng)


def finished(sample: Sample, batch: Shortlist, job: Job) -> Sample:
    """The sample with a whole batch in it."""
    return sample.updated(batch, Clock.of(sample).after(batch.tally.records, job))
