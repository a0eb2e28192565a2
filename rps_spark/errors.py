"""The errors that users can act on. Each message is one line: the place, the cause and the fix."""


class InputError(ValueError):
    """The options or the data are wrong. The command line exits with status 2."""


class StateError(InputError):
    """A stored state cannot be used as asked. It has been left as it was."""


class DamagedFile(InputError):
    """A file is cut short or corrupt, whatever the options are."""
