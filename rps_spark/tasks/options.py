"""All the options of a run, checked against each other."""

import difflib
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.options.periods import is_whole_days
from rps_spark.options.table import OPTIONS
from rps_spark.options.time_range import ALL_TIME, Span, TimeRange, split_off_time
from rps_spark.schema.inferred import INFERRED
from rps_spark.schema.input_schema import InputSchema

_LAW_OPTIONS = {each.name for each in fields(Settings)}


@dataclass(frozen=True)
class Options:
    """The law and the way of reading, with what else every pass over a batch must agree on."""

    settings: Settings
    schema: InputSchema
    now: float = field(default_factory=time.time)
    """Fixed for a batch, so that every pass over it agrees on which times lie too far ahead."""
    item_names: dict[str, str] = field(default_factory=dict)
    """From @ITEM lines that lie outside the chunk in hand, for --exclude."""
    time_range: TimeRange = ALL_TIME
    span: Span | None = None
    """The times of an input's rows that count, once its `time_range` has been worked out."""

    def __post_init__(self) -> None:
        settings = self.settings
        time_col = self.schema.timing.time_col
        if time_col and settings.batch_size:
            raise InputError(
                f"{option('time_col')} and {option('batch_size')} are two sources of time. Give one of them."
            )
        if time_col and settings.window and not settings.time_unit:
            raise InputError(
                f"{option('window')} slides by whole time steps. Add {option('time_unit')}, such as 1h, to cut the "
                "times into those."
            )
        if not time_col and settings.time_unit:
            raise InputError(
                f"{option('time_unit')} cuts the times of {option('time_col')} into steps. Add {option('time_col')}."
            )
        if not time_col and settings.calendar and settings.calendar.zone:
            raise InputError(
                f"{option('period', settings.period)} needs the rows' times. Add {option('time_col')}, or give a bare "
                "number of time steps."
            )
        if not time_col and settings.in_seconds:
            raise InputError(
                f"{option('half_life', settings.half_life)} needs the rows' times. Add {option('time_col')}, or give "
                "the half-life as a bare number of batches."
            )

    def asking_for(self, items: Iterable[str]) -> "Options":
        """Return these options for a question that names some items, which a plain table must then be able to have."""
        return replace(self, schema=replace(self.schema, asked_items=tuple(items)))

    @property
    def has_time_steps(self) -> bool:
        """Whether the rows of one batch may lie in different time steps."""
        return bool(self.settings.batch_size or self.schema.timing.time_col)

    def check_ageing(self, damps: bool = False) -> None:
        """Refuse a window over input that is all one time step, and a damping too if this run `damps`."""
        settings = self.settings
        name = "window" if settings.window else "half_life" if settings.half_life else "damping"
        if (settings.window or (damps and settings.rate)) and not self.has_time_steps:
            raise InputError(
                f"the whole input is one time step, so {option(name)} would have no effect. Add {option('time_col')} "
                f"or {option('batch_size')}, or leave it out."
            )


def make_options(keywords: Mapping[str, Any]) -> Options:
    """Check options that are given by their Python names. None means "not given", and a state may add its findings."""
    for name in keywords.keys() - {*OPTIONS, *INFERRED}:
        close = difflib.get_close_matches(name, OPTIONS, n=1)
        raise TypeError(f"{name!r} is no option." + (f" Did you mean {close[0]!r}?" if close else ""))
    given = {name: value for name, value in keywords.items() if value is not None}
    time_range, given = split_off_time(given)
    if given.get("time_zone", "UTC") != "UTC" and is_whole_days(given.get("time_unit")):
        given.setdefault("local_steps", True)
    of_law = {name: value for name, value in given.items() if name in _LAW_OPTIONS}
    of_schema = {name: value for name, value in given.items() if name not in _LAW_OPTIONS or name == "time_zone"}
    # The schema first, since it checks the zone.
    schema = InputSchema.of(**of_schema)
    return Options(Settings(**of_law), schema, time_range=time_range)


def options_by_support(keywords: Mapping[str, Any]) -> Options:
    """Check the options of a question that counts rows, even if they have utilities."""
    return make_options({**keywords, "measure": "freq"})
