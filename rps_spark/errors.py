"""The errors that users can act on. Each message is one line: the place, the cause and the fix."""

import logging

log = logging.getLogger("rps_spark")
"""For notes and warnings."""

FAILED = 1
"""The exit status of a run that may succeed if it is tried again."""
REFUSED = 2
"""The exit status of a run whose options, input or state need a person."""
CHANGED = 3
"""The exit status of a run that is complete, has found changes, and was asked to say so."""


class Changed(Exception):
    """Changes were found under --fail-on-change. All results have been written."""


class InputError(ValueError):
    """The options or the data are wrong. The command line exits with status 2."""


class StateError(InputError):
    """A stored state cannot be used as asked. It has been left as it was."""


class NoAnswer(InputError):
    """These rows lack what a question is about. Under --by, other keys may have it."""


class SearchTooLarge(InputError):
    """A search would pass one of its limits."""


class DamagedFile(InputError):
    """A file is cut short or corrupt, whatever the options are."""


class BadFile(InputError):
    """A whole file cannot be read as asked."""


class NotPermitted(InputError, PermissionError):
    """A file or folder is closed to this user."""
