"""`rps stream`"""

from typing import Any

import click

from rps_spark.cli import flags


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps stream incoming/ --state state/ --available-now --damping 0.1"
)
@flags.inputs
@click.option("--state", required=True, metavar="DIR", help="Where the reservoir and Spark's checkpoint are kept.")
@click.option("--rebuild", is_flag=True, help="Read all the input again under the options now given, in one step.")
@click.option(
    "--ranking",
    type=click.IntRange(1),
    metavar="N",
    help="The output is the top N patterns with a date, not the sample.",
)
@flags.together(flags.pace, flags.from_table("stream"), flags.outputs, flags.spark, flags.common)
def stream(**given: Any) -> None:
    """Keep a reservoir current with Spark Structured Streaming.

    INPUT is a folder, file, glob or URI, table:db.name, or kafka://host:port/topic. A later run goes on
    from the state, with the stored value of any option that is left out. It is safe to kill. Where rows of
    files or of a table have changed, they are read again: with --period, only in the periods that were touched.
    """
    from rps_spark.answers.published import ranking_of_state, run_summary
    from rps_spark.cli import results
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.cli.streaming import run_stream

    request = parse_request(given, is_stream=True)
    spark = lazy_spark(request)
    ended = run_stream(request, spark)
    state = ended.snapshot
    destinations = request.destinations
    found = results.sample_table(state, destinations)
    found = found._replace(summary=run_summary(found.summary, state, ended.first_batch))
    if destinations.ranking:
        found = found._replace(table=ranking_of_state(state, destinations.ranking))
    results.deliver_sample(found, destinations, spark, ended.is_published)
