"""`rps stream`"""

from typing import Any

import click

from rps_spark.cli import flags


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps stream incoming/ --state state/ --available-now --damping 0.1"
)
@flags.inputs
@click.option("--state", required=True, metavar="DIR", help="Where the reservoir and Spark's checkpoint are kept.")
@flags.together(flags.pace, flags.from_table("stream"), flags.outputs, flags.spark, flags.common)
def stream(**given: Any) -> None:
    """Keep a reservoir current with Spark Structured Streaming.

    INPUT is a folder, file, glob or URI, table:db.name, or kafka://host:port/topic. A later run goes on
    from the state, with the stored value of any option that is left out. It is safe to kill.
    """
    from rps_spark.cli import results
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.cli.streaming import run_stream

    request = parse_request(given, is_stream=True)
    spark = lazy_spark(request)
    ended = run_stream(request, spark)
    results.deliver_sample(ended.snapshot, request.destinations, spark, ended.is_published)
