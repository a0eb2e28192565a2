"""`rps show`"""

import json
from typing import Any

import click

from rps_spark.cli import options


@click.command(cls=options.Command, epilog="\b\nExample:\n  rps show state/ --contains milk --min-norm 2 --top 10")
@click.argument("state", metavar="STATE_OR_PATTERNS")
@options.contains("patterns")
@click.option("--norm", type=int, metavar="N", help="Only patterns of exactly N items.")
@click.option("--min-norm", type=int, metavar="N", help="Only patterns of at least N items.")
@click.option("--max-norm", type=float, metavar="N", help="Only patterns of at most N items.")
@click.option(
    "--sort",
    type=click.Choice(["count", "estimate", "norm", "support", "utility"]),
    help="Largest first.  [default: estimate when printed, else count]",
)
@click.option("--history", is_flag=True, help="Print the latest batches instead; with --output -, as JSON Lines.")
@options.together(options.outputs, options.common)
def show(**given: Any) -> None:
    """Print or export a stored reservoir, even while its job runs, or a patterns file. Needs no Java."""
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import open_stored
    from rps_spark.errors import InputError
    from rps_spark.writing.pattern_table import ranking_of, select
    from rps_spark.writing.terminal import history_text

    invocation = Invocation(given)
    if invocation.outputs.is_table:
        raise InputError("rps show writes files only. For a table, give it as --output to rps stream or rps sample.")
    table, state = open_stored(given["state"], invocation)
    sample = state.sample if state else None
    invocation.check_inputs_survive([given["state"]])
    if given["sort"] and given["sort"] not in table.figures.column_names:
        raise InputError(f"{given['state']} has no {given['sort']} to sort by. `rps support` adds support and utility.")
    if given["history"]:
        if sample is None:
            raise InputError(f"{given['state']} is a patterns file, which has no history. Give a state.")
        history = sample.history[-(given["top"] or 0) :]
        if given["output"] not in (None, "-"):
            raise InputError("--history prints to standard output. Give --output - for JSON Lines, and redirect that.")
        click.echo(
            "".join(json.dumps(entry) + "\n" for entry in history) if given["output"] else history_text(history),
            nl=False,
        )
        results.deliver_summary(sample.summary(), invocation)
        return
    summary = results.announce(sample, table) if sample else {"patterns": len(table)}
    low, high = given["norm"] or given["min_norm"], given["norm"] or given["max_norm"]
    sort = given["sort"] or (ranking_of(table, sample) if invocation.prints else None)
    chosen = select(table, given["contains"], low, high, sort, given["top"])
    if len(table) and not len(chosen):
        results.log.warning("no pattern in the sample passes these filters.")
    results.deliver(chosen, summary, invocation)
    results.point_to_top(chosen, invocation)
