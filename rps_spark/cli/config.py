"""Options from a job file in TOML, which --config names."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click
import webencodings

from rps_spark.errors import InputError

JOB_FILE = "job_file"
"""Where click's context has the path that --config gave."""

_ALIASES = {"input": "inputs", "source_options": "source_option", "from": "since", "to": "until"}
# The command line adds to the file's pairs of these, where it replaces any other value.
_MERGED_PAIRS = ("conf", "source_option")


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's values the defaults, so that the command line wins. Other commands' options are passed over."""
    if path is None:
        return
    context.meta[JOB_FILE] = path
    params = _all_params(context)
    defaults: dict[str, Any] = {}
    for key, value in _read_toml(path).items():
        name = key.replace("-", "_")
        name = _ALIASES.get(name, name)
        if name not in params:
            raise InputError(f"--config {path}: {key!r} is no option. {_hint(name, params)}")
        if name in _MERGED_PAIRS:
            context.meta[name] = _as_repeated(value)
        elif params[name].multiple or params[name].nargs == -1:
            defaults[name] = _as_repeated(value)
        else:
            # As text, so that it is checked as it would be on the command line.
            defaults[name] = ",".join(_as_texts(value))
    context.default_map = defaults


def parse_pairs(context: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    """Parse a flag's NAME=VALUE pairs, after those of the job file."""
    from_file = context.meta.get(param.name or "", ())
    settings = {}
    for pair in (*from_file, *pairs):
        name, equals, value = pair.partition("=")
        if not equals:
            # Not quoted: it may be a secret.
            raise InputError(f"{param.opts[0]} takes NAME=VALUE, and one has no equals sign.")
        settings[name.strip()] = value
    return settings


def _read_toml(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise InputError(f"--config {path} cannot be opened: {error.strerror}. Check the path.") from None
    text = _decode(data, path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"--config {path} is not valid TOML: {error}.") from None


def _decode(data: bytes, path: str) -> str:
    """Decode a file as UTF-8, or as its byte-order mark says."""
    try:
        text: str = webencodings.decode(data, "utf-8", errors="strict")[0]
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"--config {path}, line {line}: it is not UTF-8, as TOML must be. Save it as UTF-8.") from None
    return text


def _all_params(context: click.Context) -> dict[str, click.Parameter]:
    """Return the parameters of all commands by name. Where two share a name, that of the running command counts."""
    root = context.find_root().command
    commands = root.commands.values() if isinstance(root, click.Group) else [root]
    return {param.name or "": param for command in (*commands, context.command) for param in command.params}


def _hint(unknown: str, names: Iterable[str]) -> str:
    if close := difflib.get_close_matches(unknown, names, n=1):
        return f"Did you mean {close[0].replace('_', '-')!r}?"
    return "Keys are the long options without their dashes."


def _as_repeated(value: Any) -> list[str]:
    """Write a value as the arguments of a repeatable flag."""
    return list(_as_pairs(value, "")) if isinstance(value, Mapping) else _as_texts(value)


def _as_texts(value: Any) -> list[str]:
    """Write a value, or each of a list, as it would be typed."""
    values = value if isinstance(value, list) else [value]
    return [str(part).lower() if isinstance(part, bool) else str(part) for part in values]


def _as_pairs(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    """Write a table as NAME=VALUE pairs. TOML reads a dotted name as nested tables, which are joined again."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _as_pairs(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={','.join(_as_texts(value))}"
