"""The options that commands share. None has a default here: None means that it was not given."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click import Choice, option

from rps_spark.cli.config import load_config, parse_pairs

Function = TypeVar("Function", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def switch(name: str, help: str) -> Callable[[Any], Any]:
    return option(name, is_flag=True, default=None, help=help)


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")

norms = together(
    option("--min-norm", type=int, metavar="N", help="Fewest items in a pattern.  [default: 1]"),
    option("--max-norm", type=float, metavar="N", help="Most items in a pattern, or inf.  [default: 3]"),
)

time_spelling = together(
    option("--time-format", metavar="FORM", help="day-first, month-first, milliseconds, or a strptime pattern."),
    option("--time-zone", metavar="ZONE", help="For times that name no zone.  [default: UTC]"),
)

time = together(
    option(
        "--damping",
        type=float,
        metavar="X",
        help="A row's weight falls by exp(-X) each time step.  [default: 0]",
    ),
    option("--half-life", metavar="TIME", help="The damping as a half-life: 7d, or a number of time steps."),
    option("--batch-size", type=int, metavar="N", help="Every N rows are a time step."),
    option("--time-col", metavar="COL", help="Take each row's time from this column."),
    option("--time-unit", metavar="TIME", help="The length of a time step in --time-col, such as 1h."),
    time_spelling,
    option("--max-future", metavar="TIME", help="A time further ahead makes a bad row.  [default: 1d]"),
)

max_row_norm = option("--max-row-norm", type=int, metavar="N", help="Leave out, and count, rows of more than N items.")

law = together(
    option("-k", type=int, metavar="N", help="Reservoir size.  [default: 10000]"),
    option(
        "--measure",
        metavar="NAME",
        help="freq, area, decay, hui or haui.  [default: hui with utilities, else freq]",
    ),
    option("--alpha", type=float, metavar="X", help="The base of decay, in (0, 1]."),
    norms,
    time,
    max_row_norm,
    option("--seed", type=int, metavar="N", help="Makes a run repeatable.  [default: random, and reported]"),
)

reading = together(
    option(
        "--format",
        metavar="NAME",
        help="itemsets, utilities, sequences, tokens, baskets, csv, jsonl, parquet, delta, iceberg, orc or avro.  "
        "[default: guessed]",
    ),
    switch("--labeled", "The first word of a line, or the column 'label', is a class label."),
    option("--items-col", metavar="COL", help="A column of item lists.  [default: items]"),
    option("--sequence-col", metavar="COL", help="A column of sequences.  [default: sequence]"),
    option("--utility-col", metavar="COL[*COL]", help="Utilities, or a product of columns.  [default: utilities]"),
    option("--label-col", metavar="COL", help="A column of class labels."),
    option("--group-by", metavar="COL[,COL]", help="In a long table, what makes one row of several lines."),
    option("--item-col", metavar="COL", help="In a long table, the column of items."),
    option("--order-col", metavar="COL", help="In a long table, the order that makes sequences."),
    switch("--one-hot", "The table has a yes/no column for each item."),
    option("--id-col", metavar="COL", help="A column of row ids: no item of a one-hot table, and kept in predictions."),
    option("--item-separator", metavar="TEXT", help="What separates items within a cell.  [default: guessed]"),
    option("--delimiter", metavar="CHAR", help="What separates CSV cells, or 'tab'.  [default: guessed]"),
    option("--decimal", metavar="[.|,]", help="The decimal mark.  [default: guessed]"),
    option("--currency", metavar="SIGN", help="What prices are written in, such as $ or EUR.  [default: guessed]"),
    option("--encoding", metavar="NAME", help="Such as cp1252.  [default: UTF-8, or as the file is marked]"),
    option("--skip-lines", type=int, metavar="N", help="Pass over the first N lines of each file."),
    option(
        "--on-bad-row",
        type=Choice(["fail", "skip"]),
        help="skip counts a bad row and keeps it aside.  [default: fail]",
    ),
)

rejected = option("--rejected", metavar="PATH", help="Where skipped rows go.  [default: beside --output]")

outputs = together(
    option("--output", "-o", metavar="PATH", help="A .jsonl, .csv, .parquet or .txt file, table:db.name, or -."),
    option(
        "--output-format",
        type=Choice(["jsonl", "csv", "parquet", "txt", "delta", "iceberg"]),
        help="Where --output does not show it.",
    ),
    option("--summary", metavar="PATH", help="Write a JSON object about the run; - is standard output."),
    option("--top", type=click.IntRange(1), metavar="N", help="How many patterns to print.  [default: 20]"),
)

spark = together(
    option("--master", metavar="URL", help="A Spark master.  [default: an embedded Spark]"),
    option("--remote", metavar="URL", help="A Spark Connect server, as sc://host:port."),
    option(
        "--conf",
        multiple=True,
        callback=parse_pairs,
        metavar="NAME=VALUE",
        help="A Spark setting; repeatable.",
    ),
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

engine = together(
    option(
        "--engine",
        type=Choice(["local", "spark"]),
        help="local needs no Java.  [default: local for local files]",
    ),
    spark,
)

streaming = together(
    switch("--available-now", "Take what is there, then exit."),
    option("--trigger", metavar="TIME", help="Keep running, with a micro-batch this often: '30 seconds'."),
    option(
        "--max-files-per-trigger",
        type=click.IntRange(1),
        metavar="N",
        help="At most N new files in a micro-batch.",
    ),
)

common = together(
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
