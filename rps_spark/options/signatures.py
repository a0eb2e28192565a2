"""Give a public function the keywords that it honours, and refuse the others."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rps_spark.option_names import Interface, called_from
from rps_spark.options.table import OPTIONS, options_of

Function = TypeVar("Function", bound=Callable[..., Any])


def with_keywords(function: Function) -> Function:
    """Spell out a function's `**options` in its signature and docstring, where `help` and notebooks look."""
    public_name = function.__qualname__.removesuffix(".__init__")
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    honoured = options_of(public_name)
    shown = {name: entry for name, entry in honoured.items() if name not in signature.parameters}

    @functools.wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        if unused := [name for name in keywords if name in OPTIONS and name not in honoured]:
            raise TypeError(f"{public_name} makes no use of {', '.join(unused)}. Leave that out.")
        with called_from(Interface.PYTHON):
            return function(*arguments, **keywords)

    keyword_only = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword_only, default=None, annotation=each.kind) for name, each in shown.items()]
    vars(public)["__signature__"] = signature.replace(parameters=[*own, *added])
    lines = [f"    {name}: {entry.description}" for name, entry in shown.items()]
    public.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Options:", *lines])
    return cast(Function, public)
