"""`rps show`"""

import json
from typing import Any

import click

from rps_spark.cli import options


@click.command(epilog="\b\nExample:\n  rps show state/ --contains milk --min-norm 2 --top 10")
@click.argument("state")
@click.option("--contains", multiple=True, metavar="ITEM", help="Only patterns with this item; repeatable.")
@click.option("--norm", type=int, metavar="N", help="Only patterns of exactly N items.")
@click.option("--min-norm", type=int, metavar="N", help="Only patterns of at least N items.")
@click.option("--max-norm", type=float, metavar="N", help="Only patterns of at most N items.")
@click.option("--sort", type=click.Choice(["count", "estimate", "norm"]), help="Largest first.  [default: count]")
@click.option("--history", is_flag=True, help="Print the latest batches instead; with --output -, as JSON Lines.")
@options.together(options.outputs, options.common)
def show(**given: Any) -> None:
    """Print or export a stored reservoir, even while its job runs. Needs no Java."""
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.errors import InputError
    from rps_spark.report.selection import select
    from rps_spark.report.terminal import history_text
    from rps_spark.state.store import Store

    invocation = Invocation(given)
    if invocation.outputs.is_table:
        raise InputError("rps show writes files only. For a table, give it as --output to rps stream or rps sample.")
    sample = Store(invocation.opener(given["state"])).load().sample
    if given["history"]:
        history = sample.history[-(given["top"] or 0) :]
        if given["output"] not in (None, "-"):
            raise InputError("--history prints to standard output. Give --output - for JSON Lines, and redirect that.")
        click.echo(
            "".join(json.dumps(entry) + "\n" for entry in history) if given["output"] else history_text(history),
            nl=False,
        )
        results.deliver_summary(sample.summary(), invocation)
        return
    table, summary = results.announce(sample)
    low, high = given["norm"] or given["min_norm"], given["norm"] or given["max_norm"]
    chosen = select(table, given["contains"], low, high, given["sort"], given["top"])
    if len(table) and not len(chosen):
        results.log.warning("no pattern in the sample passes these filters.")
    results.deliver(chosen, summary, invocation)
