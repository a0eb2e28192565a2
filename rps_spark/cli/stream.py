"""`rps stream`"""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.cli.changes import fail_on_change, watch_in, watching
from rps_spark.errors import InputError

if TYPE_CHECKING:
    from rps_spark.cli.request import Request
    from rps_spark.cli.stream_changes import ChangeTarget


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
@click.option(
    "--changes", metavar="PATH", help="Keep what rps changes finds in this file or table:db.name; needs --period."
)
@flags.together(watching, flags.pace, flags.from_table("stream"), flags.outputs, flags.spark, flags.common)
def stream(**given: Any) -> None:
    """Keep a reservoir current with Spark Structured Streaming.

    INPUT is a folder, file, glob or URI, table:db.name, or kafka://host:port/topic. A later run goes on
    from the state, with the stored value of any option that is left out. It is safe to kill. Where rows of
    files or of a table have changed, they are read again: with --period, only in the periods that were touched.
    """
    from rps_spark.answers.published import ranking_of_state, run_summary
    from rps_spark.cli import results
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.cli.stream_changes import ChangeSink
    from rps_spark.cli.streaming import run_stream
    from rps_spark.state.store import Store

    request = parse_request(given, is_stream=True)
    spark = lazy_spark(request)
    target = _change_target(request, given)
    ended = run_stream(request, spark, partial(ChangeSink, target=target)) if target else run_stream(request, spark)
    state = ended.snapshot
    destinations = request.destinations
    found = results.sample_table(state, destinations)
    found = found._replace(summary=run_summary(found.summary, state, ended.first_batch))
    if target:
        target.publish(spark.start(), Store(spark.open_folder(given["state"])))
        found.summary["changes"] = target.written
    if destinations.ranking:
        found = found._replace(table=ranking_of_state(state, destinations.ranking))
    results.deliver_sample(found, destinations, spark, ended.is_published)
    fail_on_change(target.written if target else 0, given)


def _change_target(request: "Request", given: dict[str, Any]) -> "ChangeTarget | None":
    from rps_spark.cli.stream_changes import ChangeTarget
    from rps_spark.writing.outputs import TABLE_FORMATS, Outputs

    path = given["changes"]
    if not path:
        for flag in ("n", "false_alarms", "metric", "fail_on_change"):
            if given[flag] is not None and given[flag] is not False:
                raise InputError(
                    f"{'-n' if flag == 'n' else '--' + flag.replace('_', '-')} goes with --changes. Add that."
                )
        return None
    if not path.startswith("table:") and not path.endswith((".jsonl", ".csv", ".parquet")):
        raise InputError(f"--changes {path}: name a .jsonl, .csv or .parquet file, or a table:db.name.")
    format = request.destinations.outputs.output_format
    outputs = Outputs(path, format if path.startswith("table:") and format in TABLE_FORMATS else None)
    return ChangeTarget(outputs, watch_in(given), tuple(request.inputs), not request.pace.available_now)
