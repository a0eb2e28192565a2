"""The options that commands share. None has a default here: None means that it was not given."""

from collections.abc import Callable
from typing import Any, get_args

import click
from click import Choice, option

from rps_spark.cli.config import load_config, parse_pairs
from rps_spark.option_names import flag
from rps_spark.sampling.durations import Duration
from rps_spark.tasks import keywords
from rps_spark.tasks.keywords import Function, described

_HEADINGS = (
    "The law",
    "Time",
    "Streams",
    "Reading",
    "Shapes of table",
    "Plain tables",
    "Sessions",
    "Writing",
    "Engines",
    "General",
)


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


def shared(*names: str) -> Callable[[Function], Function]:
    """Options that are also keywords in Python."""

    def of(name: str, kind: Any, metavar: str, help: str) -> Callable[[Any], Any]:
        first = str if kind == Duration | None else get_args(kind)[0]
        if first is bool:
            return switch(flag(name), help)
        if help.endswith("; repeatable."):
            return option(
                flag(name), multiple=True, callback=lambda *given: given[2] or None, metavar=metavar, help=help
            )
        return option(flag(name), type=first if first in (int, float) else str, metavar=metavar, help=help)

    return together(*(of(name, *described(keywords.Keywords)[name]) for name in names))


law = together(
    under("The law", shared("k", *described(keywords.LawKeywords))),
    under("Time", shared(*described(keywords.TimeKeywords))),
)
reading = together(
    under("Reading", shared(*described(keywords.ReadingKeywords))),
    under("Shapes of table", shared(*described(keywords.ShapeKeywords), "group_by", "item_col")),
    under("Plain tables", shared(*described(keywords.PlainKeywords))),
    under("Sessions", shared(*described(keywords.SessionKeywords))),
)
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

question = together(
    shared("max_gap", "max_row_norm", "keep_rows", "seed"),
    under("Time", shared("window", "batch_size", "time_col", "time_unit", "time_format", "time_zone", "max_future")),
    reading,
    rejected,
    outputs,
    engine,
    common,
)


def count(things: str, default: int) -> Callable[[Any], Any]:
    return option("-n", "n", type=int, metavar="N", help=f"How many {things} to find.  [default: {default}]")


def contains(things: str) -> Callable[[Any], Any]:
    return option("--contains", multiple=True, metavar="ITEM", help=f"Only {things} with this item; repeatable.")
