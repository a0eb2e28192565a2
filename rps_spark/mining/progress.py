"""Notes on a search that goes on for long."""

import time
from collections.abc import Callable

from rps_spark.errors import log
from rps_spark.patterns.compiled import seconds_compiling

FIRST_SECONDS = 2
_LATER_SECONDS = 3


class Progress:
    """Logs how far a search has come, once it has proved long and then every few seconds."""

    def __init__(self) -> None:
        self._due = _clock() + FIRST_SECONDS

    def note(self, describe: Callable[[], str]) -> None:
        if _clock() >= self._due:
            self._due = _clock() + _LATER_SECONDS
            log.info("still searching: %s", describe())


def _clock() -> float:
    """Return seconds that stand still while kernels compile, since that says nothing of the search."""
    return time.monotonic() - seconds_compiling()
