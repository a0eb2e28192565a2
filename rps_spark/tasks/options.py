"""All the options of a run, checked against each other."""

import difflib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.options import Reading
from rps_spark.sampling.settings import Settings

SETTINGS = tuple(option.name for option in fields(Settings))
READING = tuple(option.name for option in fields(Reading) if option.name != "plan")


@dataclass(frozen=True)
class Options:
    settings: Settings
    reading: Reading
    now: float = field(default_factory=time.time)
    """Fixed for a batch, so that every pass over it agrees on which times lie too far ahead."""
    item_names: dict[str, str] = field(default_factory=dict)
    """From @ITEM lines that lie outside the chunk in hand, for --exclude."""

    def __post_init__(self) -> None:
        settings, time_col = self.settings, self.reading.time_col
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
        if not time_col and settings.in_seconds:
            raise InputError(
                f"{option('half_life', settings.half_life)} needs the rows' times. Add {option('time_col')}, or give "
                "the half-life as a bare number of batches."
            )


def make_options(keywords: Mapping[str, Any]) -> Options:
    """From options by their Python names; None stands for an option that was not given. A state adds `plan`."""
    for name in keywords.keys() - {*SETTINGS, *READING, "plan"}:
        close = difflib.get_close_matches(name, [*SETTINGS, *READING], n=1)
        raise TypeError(f"{name!r} is no option." + (f" Did you mean {close[0]!r}?" if close else ""))
    given = {name: value for name, value in keywords.items() if value is not None}
    return Options(
        Settings(**{name: given[name] for name in SETTINGS if name in given}),
        Reading(**{name: given[name] for name in (*READING, "plan") if name in given}),
    )
