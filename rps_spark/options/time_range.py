"""The options that ask about a part of the time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.durations import Duration, Time
from rps_spark.options.periods import has_unit


@dataclass(frozen=True)
class TimeRange:
    """The values of --from, --to and --last as they were given. It is false if none was."""

    since: Time | None = None
    until: Time | None = None
    last: Duration | None = None

    def __post_init__(self) -> None:
        if self.last is not None and self.since is not None:
            raise InputError(f"{option('last')} and {option('since')} both say where to start. Give one of them.")
        if self.last is not None:
            has_unit(self.last, "last")

    def __bool__(self) -> bool:
        return bool(self.given)

    @property
    def given(self) -> str:
        """The options as the caller wrote them, for a message."""
        return " ".join(option(name, value) for name, value in vars(self).items() if value is not None)


ALL_TIME = TimeRange()


class Span(NamedTuple):
    """The times from `start` up to, but without, `end`."""

    start: float = -math.inf
    end: float = math.inf


def split_off_time(keywords: Mapping[str, Any]) -> tuple[TimeRange, dict[str, Any]]:
    """Part some options into the time that they ask about, and the others."""
    others = dict(keywords)
    return TimeRange(*(others.pop(each.name, None) for each in fields(TimeRange))), others
