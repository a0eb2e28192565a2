"""Options from a TOML file."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import click

from rps_spark.errors import InputError

_ALIASES = {"input": "inputs", "source_options": "source_option"}
_TABLES = ("conf", "source_option")


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's values the defaults, so that the command line wins. Other commands' options are passed over."""
    if path is None:
        return
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise InputError(f"--config {path} cannot be opened: {error.strerror}. Check the path.") from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or data.count(0) > max(len(data) / 4, 1):
        raise InputError(f"--config {path} is in UTF-16, and TOML must be UTF-8. Save it as UTF-8.")
    if 0 in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise InputError(f"--config {path}, line {line}: it holds a NUL byte, which is no text. Remove that byte.")
    try:
        entries = tomllib.loads(data.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"--config {path}, line {line}: it is not UTF-8, as TOML must be. Save it as UTF-8.") from None
    except ValueError as error:
        raise InputError(f"--config {path} is not valid TOML: {error}.") from None
    group = context.find_root().command
    commands = group.commands.values() if isinstance(group, click.Group) else [group]
    known = {param.name or "": param for command in (*commands, context.command) for param in command.params}
    defaults: dict[str, Any] = {}
    for key, value in entries.items():
        name = _ALIASES.get(key.replace("-", "_"), key.replace("-", "_"))
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = (
                f"Did you mean {close[0].replace('_', '-')!r}?"
                if close
                else "Keys are the long options without their dashes."
            )
            raise InputError(f"--config {path}: {key!r} is no option. {hint}")
        if name in _TABLES:
            context.meta[name] = list(_pairs(value, "")) if isinstance(value, Mapping) else _as_list(value)
        elif known[name].multiple or known[name].nargs == -1:
            defaults[name] = list(_pairs(value, "")) if isinstance(value, Mapping) else _as_list(value)
        else:
            # As text, so that it is checked as it would be on the command line.
            defaults[name] = ",".join(_as_list(value))
    context.default_map = defaults


def _as_list(value: Any) -> list[str]:
    values = value if isinstance(value, list) else [value]
    return [str(part).lower() if isinstance(part, bool) else str(part) for part in values]


def _pairs(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _pairs(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={','.join(_as_list(value))}"


def parse_pairs(context: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    settings = {}
    for pair in (*context.meta.get(param.name or "", ()), *pairs):
        name, equals, value = pair.partition("=")
        if not equals:
            # Not quoted: it may be a secret.
            raise InputError(f"{param.opts[0]} takes NAME=VALUE, and one has no equals sign.")
        settings[name.strip()] = value
    return settings
