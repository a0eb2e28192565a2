"""How a message names an option: as a flag, as a Python keyword or as a Spark ML Param, to suit whoever called."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_VALUE = object()
# Python has no keyword called from.
_FLAGS = {"since": "from", "until": "to"}


class Interface(Enum):
    """The ways in which users give options."""

    COMMAND_LINE = "command line"
    PYTHON = "Python"
    SPARK_ML = "Spark ML"


_caller = ContextVar("interface", default=Interface.COMMAND_LINE)


def flag(name: str) -> str:
    """Return an option's flag on the command line."""
    name = _FLAGS.get(name, name)
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def option(name: str, value: object = _NO_VALUE) -> str:
    """Write an option, and any value, as the caller would. A switch has the value True.

    >>> option("max_norm"), option("measure", "area"), option("one_hot", True)
    ('--max-norm', '--measure area', '--one-hot')
    >>> with called_from(Interface.PYTHON):
    ...     option("max_norm"), option("measure", "area"), option("one_hot", True)
    ('max_norm', "measure='area'", 'one_hot=True')
    """
    interface = _caller.get()
    if interface is Interface.COMMAND_LINE:
        has_value = value is not _NO_VALUE and value is not True
        return f"{flag(name)} {_as_argument(value)}" if has_value else flag(name)
    keyword = _camel_case(name) if interface is Interface.SPARK_ML else name
    return keyword if value is _NO_VALUE else f"{keyword}={value!r}"


def _as_argument(value: object) -> str:
    """Write a value so that a shell passes it on as it is. One with control characters is shown with escapes."""
    text = str(value)
    # Without quotes, a bare comma or point would run into the sentence around it.
    return shlex.quote(text) if text.isprintable() and text.strip(",.:") else repr(text)


def _camel_case(name: str) -> str:
    first, *others = name.split("_")
    return first + "".join(word.capitalize() for word in others)


def calling_interface() -> Interface:
    """Return the interface whose names for options are in force."""
    return _caller.get()


@contextmanager
def called_from(interface: Interface) -> Iterator[None]:
    """Have messages name options as this interface does. It also serves as a decorator."""
    token = _caller.set(interface)
    try:
        yield
    finally:
        _caller.reset(token)


def for_same_caller(function: Function) -> Function:
    """Wrap a function that will run on another thread or on an executor, so that it names options as here."""
    interface = _caller.get()

    def run(*arguments: Any) -> Any:
        with called_from(interface):
            return function(*arguments)

    return cast(Function, run)
