"""Write docs/reference/options.md from the commands' own flags, and so from the table of options."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import click

from rps_spark.cli import rps
from rps_spark.cli.flags import HEADINGS, OWN_HEADING, heading_of
from rps_spark.options.table import OPTIONS, Stored

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "options.md"

_INTRODUCTION = """\
# Options

<!-- scripts/write_options.py writes this page. Change the options' help, and run it. -->

`rps COMMAND --help` lists those that one command takes, with an example, and [commands](commands.md) has what
holds for all. A stream may not change an option that is marked \N{DAGGER}.
"""
_PAGES = {
    "The law": "[Choosing settings](../guides/choosing.md) says how to pick these.",
    "Time": "See [time steps](../guides/time.md), and [how times are written](values.md#dates-and-times).",
    "Periods": "See [periods](../guides/periods.md).",
    "Which rows and items": "See [filters](../guides/filters.md) and [keys](../guides/keys.md).",
    "Reading": "See [input](input.md) and [values](values.md).",
    "CSV": "See [dialects](input.md#encodings-and-dialects).",
    "Shapes of table": "See [tables](input.md#tables).",
    "Plain tables": "See [plain tables](plain-tables.md).",
    "Sessions": "See [sessions](../guides/time.md#sessions).",
    "Streams": "See [scheduled jobs](../guides/scheduled-jobs.md).",
    "Writing": "See [output](output.md) and [bad rows](input.md#bad-rows).",
    "Engines": "See [clusters](../guides/deployment.md).",
}
_DEFAULT = re.compile(r"\s*\[default: (.*?)\]")
# What Markdown would take for emphasis, a tag, a formula or the end of a cell.
_MARKUP = re.compile(r"([*<|$])")


def page() -> str:
    shared: dict[str, dict[str, str]] = defaultdict(dict)
    own: dict[str, list[str]] = defaultdict(list)
    for name, command in rps.commands.items():
        for option in (param for param in command.params if isinstance(param, click.Option)):
            if heading_of(option) == OWN_HEADING:
                own[name].append(_line(option))
            else:
                shared[heading_of(option)].setdefault(option.opts[0], _line(option))
    parts = [_INTRODUCTION]
    for heading in filter(shared.get, HEADINGS):
        parts += _section(heading, list(shared[heading].values()))
    for name, lines in own.items():
        parts += _section(f"rps {name}", lines)
    return "\n".join(parts)


def _section(heading: str, lines: list[str]) -> Iterator[str]:
    yield f"## {heading}\n"
    if heading in _PAGES:
        yield _PAGES[heading] + "\n"
    yield "| Option | Meaning | Default |\n|---|---|---|\n" + "".join(lines)


def _line(option: click.Option) -> str:
    usage = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    if not option.is_flag:
        usage += " " + option.make_metavar(click.Context(rps))
    described = option.help or ""
    default = _DEFAULT.search(described)
    entry = OPTIONS.get(option.name or "") if heading_of(option) != OWN_HEADING else None
    mark = " \N{DAGGER}" if entry and entry.stored is Stored.FIXED else ""
    meaning = _MARKUP.sub(r"\\\1", _DEFAULT.sub("", described))
    unless_given = default[1] if default else ""
    if option.required:
        unless_given = "none; it is required"
    flag = usage.replace("|", r"\|")
    return f"| `{flag}`{mark} | {meaning} | {unless_given} |\n"


if __name__ == "__main__":
    PAGE.write_text(page())
