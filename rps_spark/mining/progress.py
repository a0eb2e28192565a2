"""Notes on a search that goes on for long."""

import time
from collections.abc import Callable

from rps_spark.errors import log

FIRST_SECONDS = 2
_LATER_SECONDS = 3


class Progress:
    """Logs how far a search has come, once it has proved long and then every few seconds."""

    def __init__(self) -> None:
        self._due = time.monotonic() + FIRST_SECONDS

    def note(self, describe: Callable[[], str]) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _LATER_SECONDS
            log.info("still searching: %s", describe())
