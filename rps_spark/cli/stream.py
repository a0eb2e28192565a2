"""`rps stream`"""

from typing import Any

import click

from rps_spark.cli import options


@click.command(
    cls=options.Command, epilog="\b\nExample:\n  rps stream incoming/ --state state/ --available-now --damping 0.1"
)
@options.inputs
@click.option("--state", required=True, metavar="DIR", help="Where the reservoir and Spark's checkpoint are kept.")
@options.together(options.streaming, options.shared("stream"), options.outputs)
@click.option("--engine", type=click.Choice(["spark"]), hidden=True)
@options.together(options.spark, options.common)
def stream(**given: Any) -> None:
    """Keep a reservoir current with Spark Structured Streaming.

    INPUT is a folder, file, glob or URI, table:db.name, or kafka://host:port/topic. A later run goes on
    from the state, with the stored value of any option that is left out. It is safe to kill.
    """
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.streaming import run_stream

    invocation = Invocation(given)
    results.deliver_sample(run_stream(invocation).sample, invocation)
