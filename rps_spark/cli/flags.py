"""The flags that commands share. One that takes a value has no default here: None means that it was not given."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click import Choice, option

from rps_spark.cli.config import load_config, parse_pairs
from rps_spark.option_names import flag
from rps_spark.options.signatures import Function
from rps_spark.options.table import OPTIONS, Form, Option, options_of

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Part = TypeVar("Part", bound="DataclassInstance")
Decorator = Callable[[Any], Any]

OWN_HEADING = "Options"
_TABLE_HEADINGS = dict.fromkeys(entry.heading for entry in OPTIONS.values())
HEADINGS = (OWN_HEADING, "Streams", *_TABLE_HEADINGS, "Writing", "Engines", "General")


def from_flags(kind: type[Part], given: Mapping[str, Any], **others: Any) -> Part:
    """Make a dataclass from the flags that have the names of its fields, and from `others`."""
    values = {field.name: given[field.name] for field in fields(kind) if field.name in given}
    return kind(**values, **others)


def heading_of(param: click.Option) -> str:
    """Return the heading under which the help lists a flag."""
    return str(getattr(param, "heading", OWN_HEADING))


class Command(click.Command):
    """A command whose help lists its own flags first, and the shared ones under headings."""

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in HEADINGS}
        for param in self.get_params(context):
            if isinstance(param, click.Option) and (record := param.get_help_record(context)):
                sections[heading_of(param)].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def together(*decorators: Decorator) -> Callable[[Function], Function]:
    """Make one decorator of several, as if they were written one above the other."""

    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _under(heading: str, *decorators: Decorator) -> Callable[[Function], Function]:
    """Make one decorator of several flags, which the help lists under a heading."""

    def decorate(function: Any) -> Any:
        earlier = len(getattr(function, "__click_params__", ()))
        function = together(*decorators)(function)
        for param in function.__click_params__[earlier:]:
            param.heading = heading
        return function

    return decorate


def from_table(command: str) -> Callable[[Function], Function]:
    """Add the flags that the table of options lists for a command."""
    return together(*(_under(entry.heading, _flag_for(name, entry)) for name, entry in options_of(command).items()))


def _flag_for(name: str, entry: Option) -> Decorator:
    if entry.form is Form.SWITCH:
        # A switch that is not simply off by default can be turned off.
        declared = f"{flag(name)}/{flag('no_' + name)}" if entry.otherwise else flag(name)
        return option(declared, is_flag=True, default=None, help=entry.description)
    if entry.form in (Form.REPEATED, Form.CONDITION):
        help = f"{entry.description} Repeatable."
        gather = _none_if_empty if entry.form is Form.REPEATED else _joined_by_and
        return option(flag(name), multiple=True, callback=gather, metavar=entry.placeholder, help=help)
    kind = {Form.TEXT: str, Form.WHOLE: int, Form.NUMBER: float}[entry.form]
    return option(flag(name), name, type=kind, metavar=entry.placeholder, help=entry.description)


def _none_if_empty(context: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...] | None:
    return values or None


def _joined_by_and(context: click.Context, param: click.Parameter, conditions: tuple[str, ...]) -> str | None:
    if len(conditions) > 1:
        return " AND ".join(f"({condition})" for condition in conditions)
    return conditions[0] if conditions else None


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")

sources = click.argument("inputs", nargs=-1, required=True, metavar="SOURCE...")

rejected = _under(
    "Writing", option("--rejected", metavar="PATH", help="Where skipped rows go.  [default: beside --output]")
)

outputs = _under(
    "Writing",
    option("--output", "-o", metavar="PATH", help="A .jsonl, .csv, .parquet or .txt file, table:db.name, or -."),
    option(
        "--output-format",
        type=Choice(["jsonl", "csv", "parquet", "txt", "delta", "iceberg"]),
        help="The format, where the name of --output does not show it.",
    ),
    option("--summary", metavar="PATH", help="Write a JSON object about the run; - is standard output."),
    option("--top", type=click.IntRange(1), metavar="N", help="How many patterns to print.  [default: 20]"),
)

spark = _under(
    "Engines",
    option("--master", metavar="URL", help="A Spark master.  [default: an embedded Spark]"),
    option("--remote", metavar="URL", help="A Spark Connect server, as sc://host:port."),
    option("--conf", multiple=True, callback=parse_pairs, metavar="NAME=VALUE", help="A Spark setting; repeatable."),
    option(
        "--source-option",
        multiple=True,
        callback=parse_pairs,
        metavar="NAME=VALUE",
        help="An option of Spark's reader; repeatable.",
    ),
    option("--jars", metavar="LIST", help="Connector jars, separated by commas."),
    option("--packages", metavar="LIST", help="Connectors as Maven coordinates, separated by commas."),
    option(
        "--spark-log-level",
        type=Choice(["OFF", "ERROR", "WARN", "INFO", "DEBUG"], case_sensitive=False),
        help="Spark's own log.  [default: off]",
    ),
)

engine = _under(
    "Engines",
    option(
        "--engine",
        type=Choice(["local", "spark"]),
        help="In process, with no Java, or on Spark.  [default: local for local files]",
    ),
    spark,
)

pace = _under(
    "Streams",
    option("--available-now", is_flag=True, help="Take what is there, then exit."),
    option(
        "--trigger", metavar="TIME", help="Keep running, with a micro-batch this often: '30 seconds'.  [default: 1s]"
    ),
    option(
        "--max-files-per-trigger", type=click.IntRange(1), metavar="N", help="At most N new files in a micro-batch."
    ),
    option(
        "--on-change",
        type=Choice(["rebuild", "fail", "ignore"]),
        help="What to do when rows that were counted have changed.  [default: rebuild]",
    ),
)

common = _under(
    "General",
    option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Read options from a TOML file.",
    ),
    option(
        "--log-format", type=Choice(["text", "json"]), help="The form of the lines on standard error.  [default: text]"
    ),
    option("--quiet", "-q", is_flag=True, help="Print only warnings and errors."),
)


keys_where = option(
    "--where", "keys_where", metavar="SQL", help="Of a state with keys, only those that pass, as in \"store = 'A'\"."
)


def question(command: str) -> Callable[[Function], Function]:
    """Add the flags of a command that reads its input through and writes an answer."""
    return together(from_table(command), rejected, outputs, engine, common)


def count(things: str, default: int) -> Decorator:
    """Add -n, whose value `result_count` settles."""
    return option("-n", "n", type=int, metavar="N", help=f"How many {things} to find.  [default: {default}]")


def result_count(n: int | None, top: int | None, default: int) -> int:
    """Return how many results to find: those of -n, or else as many as --top prints."""
    if n is not None:
        return n
    return top or default


def contains(things: str) -> Decorator:
    return option("--contains", multiple=True, metavar="ITEM", help=f"Only {things} with this item; repeatable.")
