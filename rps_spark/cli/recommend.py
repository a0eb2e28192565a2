"""`rps recommend`"""

from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.cli.destinations import Destinations
    from rps_spark.sampling.tally import Tally
    from rps_spark.tasks.engine import Engine, OnSkipped
    from rps_spark.tasks.row_tasks import RowMapTask


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps recommend --learn-from orders.csv carts.csv -o offers.parquet"
)
@click.argument("rules", required=False)
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@click.option(
    "--learn-from",
    multiple=True,
    metavar="SOURCE",
    help="Learn from this input or state, in place of RULES; repeatable.",
)
@click.option("-n", "n", type=int, default=5, metavar="N", help="The most items for a row.  [default: 5]")
@flags.question("recommend")
def recommend(rules: str | None, learn_from: tuple[str, ...], n: int, **given: Any) -> None:
    """List for each row of INPUT some items that it lacks, the best first.

    They are learnt from the rows of --learn-from, or predicted by RULES, which is a file or table of rules, or a state.
    --output gets every row; without it the first few that get an item are printed.
    """
    from rps_spark.answers.recommendations import recommender_and_rows
    from rps_spark.cli import results, row_results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request
    from rps_spark.reading.files.locations import Locations

    if learn_from and rules is not None:
        rules, given["inputs"] = None, (rules, *given["inputs"])
    if not given["inputs"] or not (rules or learn_from):
        raise InputError("give RULES and INPUT, or --learn-from SOURCE and INPUT.")
    request = parse_request(given)
    destinations = request.destinations
    row_results.check_format(destinations.outputs, "recommendations")
    with CommandOpener(request).keeping_rejected() as opener:
        spark = opener.spark
        on_skipped = opener.on_skipped
        source = Locations(learn_from) if learn_from else None
        recommender, engine = recommender_and_rows(opener, rules, source, request.inputs, request.keywords)
        task = recommender.task_for(engine, n)
        if destinations.outputs.output:
            tally = row_results.write_rows(task, engine, on_skipped, destinations, spark)
        else:
            tally = _print_first(task, engine, on_skipped, destinations)
    results.log_warnings([*tally.doubts, *recommender.doubts_for(engine)])
    log.info("%s applied to %s", counted(recommender.rule_count, "rule"), counted(tally.rows, "row"))
    results.deliver_summary({"rules": recommender.rule_count, **tally.row_counts()}, destinations, spark)


def _print_first(
    task: "RowMapTask[Any]", engine: "Engine", on_skipped: "OnSkipped", destinations: "Destinations"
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
