"""Give a public function the keywords that it honours, and warn of the others."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rps_spark.option_names import Interface, called_from
from rps_spark.options.table import OPTIONS, options_of

Function = TypeVar("Function", bound=Callable[..., Any])


def with_keywords(function: Function) -> Function:
    """Spell out a function's `**options` in its signature and docstring, where `help` and notebooks look.

    Earlier releases took every option everywhere. So one that the function does not honour is still checked and
    accepted, with a warning.
    """
    public_name = function.__qualname__.removesuffix(".__init__")
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    honoured = options_of(public_name)
    shown = {name: entry for name, entry in honoured.items() if name not in signature.parameters}

    @functools.wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        with called_from(Interface.PYTHON):
            # The others only sit idle, while keys would change how rows are read.
            usable = {name: value for name, value in keywords.items() if name != "by" or name in honoured}
            result = function(*arguments, **usable)
        given = [name for name, value in keywords.items() if value is not None]
        if idle := [name for name in given if name in OPTIONS and name not in honoured]:
            warnings.warn(f"{public_name} makes no use of {', '.join(idle)}. Leave that out.", stacklevel=2)
        return result

    keyword_only = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword_only, default=None, annotation=each.kind) for name, each in shown.items()]
    vars(public)["__signature__"] = signature.replace(parameters=[*own, *added])
    lines = [f"    {name}: {entry.description}" for name, entry in shown.items()]
    public.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Options:", *lines])
    return cast(Function, public)
