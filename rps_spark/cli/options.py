"""The options that commands share. None has a default here: None means that it was not given."""

from collections.abc import Callable
from typing import Any

import click
from click import Choice, option

from rps_spark.cli.config import load_config, parse_pairs
from rps_spark.option_names import flag
from rps_spark.options.signatures import Function
from rps_spark.options.table import OPTIONS, Form, Option, options_of

_SHARED_HEADINGS = dict.fromkeys(entry.heading for entry in OPTIONS.values())
_HEADINGS = ("Streams", *_SHARED_HEADINGS, "Writing", "Engines", "General")


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class Command(click.Command):
    """Lists its own options first, and the shared ones under headings."""

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(context) if isinstance(param, click.Option)]
        for heading in ("Options", *_HEADINGS):
            shown = (
                each.get_help_record(context) for each in options if vars(each).get("heading", "Options") == heading
            )
            if records := list(filter(None, shown)):
                with formatter.section(heading):
                    formatter.write_dl(records)


def under(heading: str, *decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Any) -> Any:
        before = len(getattr(function, "__click_params__", ()))
        for param in together(*decorators)(function).__click_params__[before:]:
            param.heading = heading
        return function

    return decorate


def switch(name: str, help: str) -> Callable[[Any], Any]:
    return option(name, is_flag=True, default=None, help=help)


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")


def shared(command: str) -> Callable[[Function], Function]:
    """Add the flags that the table of options lists for a command."""
    return together(*(under(entry.heading, _flag_for(name, entry)) for name, entry in options_of(command).items()))


def _flag_for(name: str, entry: Option) -> Callable[[Any], Any]:
    if entry.form is Form.SWITCH:
        return switch(flag(name), entry.description)
    if entry.form is Form.REPEATED:
        help = f"{entry.description} Repeatable."
        return option(flag(name), multiple=True, callback=_none_if_empty, metavar=entry.placeholder, help=help)
    kind = {Form.TEXT: str, Form.WHOLE: int, Form.NUMBER: float}[entry.form]
    return option(flag(name), type=kind, metavar=entry.placeholder, help=entry.description)


def _none_if_empty(context: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...] | None:
    return values or None


rejected = under(
    "Writing", option("--rejected", metavar="PATH", help="Where skipped rows go.  [default: beside --output]")
)

outputs = under(
    "Writing",
    option("--output", "-o", metavar="PATH", help="A .jsonl, .csv, .parquet or .txt file, table:db.name, or -."),
    option(
        "--output-format",
        type=Choice(["jsonl", "csv", "parquet", "txt", "delta", "iceberg"]),
        help="Where --output does not show it.",
    ),
    option("--summary", metavar="PATH", help="Write a JSON object about the run; - is standard output."),
    option("--top", type=click.IntRange(1), metavar="N", help="How many patterns to print.  [default: 20]"),
)

spark = under(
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

engine = under(
    "Engines",
    option("--engine", type=Choice(["local", "spark"]), help="local needs no Java.  [default: local for local files]"),
    spark,
)

streaming = under(
    "Streams",
    switch("--available-now", "Take what is there, then exit."),
    option("--trigger", metavar="TIME", help="Keep running, with a micro-batch this often: '30 seconds'."),
    option(
        "--max-files-per-trigger", type=click.IntRange(1), metavar="N", help="At most N new files in a micro-batch."
    ),
)

common = under(
    "General",
    option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Read options from a TOML file.",
    ),
    option("--log-format", type=Choice(["text", "json"]), help="Of the lines on standard error.  [default: text]"),
    option("--quiet", "-q", is_flag=True, help="Print only warnings and errors."),
)

source = click.argument("inputs", nargs=-1, required=True, metavar="SOURCE...")


def question(command: str) -> Callable[[Function], Function]:
    """Add the flags of a command that reads its input through and writes an answer."""
    return together(shared(command), rejected, outputs, engine, common)


def count(things: str, default: int) -> Callable[[Any], Any]:
    return option("-n", "n", type=int, metavar="N", help=f"How many {things} to find.  [default: {default}]")


def contains(things: str) -> Callable[[Any], Any]:
    return option("--contains", multiple=True, metavar="ITEM", help=f"Only {things} with this item; repeatable.")
