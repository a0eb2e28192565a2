"""`rps recommend`"""

from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import log
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.cli.destinations import Destinations
    from rps_spark.sampling.tally import Tally
    from rps_spark.tasks.engine import Engine, OnSkipped
    from rps_spark.tasks.recommending import Recommending


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps recommend rules.jsonl carts.csv --output offers.parquet")
@click.argument("rules")
@flags.inputs
@click.option("-n", "n", type=int, default=5, metavar="N", help="The most items for a row.  [default: 5]")
@flags.question("recommend")
def recommend(rules: str, n: int, **given: Any) -> None:
    """List for each row of INPUT the items that RULES predict and that it lacks, the most confident first.

    RULES is a file or table of rules, or a state. --output gets every row; without it the first few that get an item
    are printed.
    """
    from rps_spark.answers.recommendations import rules_and_rows
    from rps_spark.cli import results, row_results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request

    request = parse_request(given)
    opener = CommandOpener(request)
    spark = opener.spark
    destinations = request.destinations
    row_results.check_format(destinations.outputs, "recommendations")
    book, engine = rules_and_rows(opener, rules, request.inputs, request.keywords)
    task = book.task_for(engine, n)
    with results.keeping_rejected(destinations, spark) as on_skipped:
        if destinations.outputs.output:
            tally = row_results.write_rows(task, engine, on_skipped, destinations, spark)
        else:
            tally = _print_first(task, engine, on_skipped, destinations)
    results.log_warnings([*tally.doubts, *book.doubts_for(engine)])
    log.info("%s applied to %s", counted(len(book.rules), "rule"), counted(tally.rows, "row"))
    results.deliver_summary({"rules": len(book.rules), **tally.row_counts()}, destinations, spark)


def _print_first(
    task: "Recommending", engine: "Engine", on_skipped: "OnSkipped", destinations: "Destinations"
) -> "Tally":
    """Print the first rows that get an item, and return the tally of the input."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from rps_spark.cli.results import DEFAULT_TOP
    from rps_spark.cli.row_results import Parts
    from rps_spark.writing.terminal import recommendations_text

    count = destinations.top or DEFAULT_TOP
    parts = Parts(task, engine, on_skipped)
    first: list[pa.Table] = []
    for part in parts:
        if sum(map(len, first)) < count:
            first.append(part.filter(pc.greater(pc.list_value_length(part["items"]), 0)))
    if not any(map(len, first)):
        log.warning("no rule predicts an item that a row lacks. Check that INPUT is read as it was for the rules.")
    elif destinations.prints:
        click.echo(recommendations_text(pa.concat_tables(first).slice(0, count)), nl=False)
    return parts.tally
