"""`rps show`"""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, log

if TYPE_CHECKING:
    from rps_spark.answers.lazy_spark import LazySpark
    from rps_spark.cli.destinations import Destinations
    from rps_spark.sampling.sample import Sample
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.writing.pattern_table import PatternTable


@dataclass(frozen=True)
class _View:
    """Which patterns are shown, and in what order."""

    contains: tuple[str, ...]
    norm: int | None
    min_norm: int | None
    max_norm: float | None
    sort: str | None


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps show state/ --contains milk --min-norm 2 --top 10")
@click.argument("state", metavar="STATE_OR_PATTERNS")
@flags.contains("patterns")
@click.option("--norm", type=int, metavar="N", help="Only patterns of exactly N items.")
@click.option("--min-norm", type=int, metavar="N", help="Only patterns of at least N items.")
@click.option("--max-norm", type=float, metavar="N", help="Only patterns of at most N items.")
@click.option(
    "--sort",
    type=click.Choice(["count", "estimate", "norm", "support", "utility"]),
    help="Largest first.  [default: estimate when printed, else count]",
)
@click.option("--history", is_flag=True, help="Print the latest batches instead; with --output -, as JSON Lines.")
@flags.together(flags.keys_where, flags.from_table("show"), flags.outputs, flags.common)
def show(state: str, history: bool, keys_where: str | None, **given: Any) -> None:
    """Print or export a stored reservoir, even while its job runs, or a patterns file. Needs no Java."""
    from rps_spark.answers.stored import open_stored, with_keys_where
    from rps_spark.cli import results
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.options.time_range import split_off_time
    from rps_spark.state.snapshot import Snapshot

    request = parse_request(given)
    spark = lazy_spark(request)
    view = flags.from_flags(_View, given)
    destinations = request.destinations
    if destinations.outputs.is_table:
        raise InputError("rps show writes files only. For a table, give it as --output to rps stream or rps sample.")
    stored = with_keys_where(open_stored(state, spark, split_off_time(request.keywords)[0]), keys_where, state)
    if not history:
        _show_patterns(stored, state, view, destinations, spark)
        return
    if not isinstance(stored, Snapshot):
        raise InputError(f"{state} is a patterns file, which has no history. Give a state.")
    _print_history(stored.sample, destinations)
    results.deliver_summary(stored.sample.summary(), destinations, spark)


def _show_patterns(
    stored: "PatternTable | Snapshot", name: str, view: _View, destinations: "Destinations", spark: "LazySpark"
) -> None:
    from rps_spark.answers.commonest import with_commonest
    from rps_spark.cli import results
    from rps_spark.state.tables import StateTable, state_table
    from rps_spark.writing.pattern_table import PatternTable, ranking_of, select

    top = destinations.top if isinstance(stored, PatternTable) else results.lines_a_key(stored, destinations)

    def chosen(table: PatternTable, sample: "Sample | None") -> PatternTable:
        if view.sort and view.sort not in table.figures.column_names:
            raise InputError(f"{name} has no {view.sort} to sort by. `rps support` adds support and utility.")
        sort = view.sort or (ranking_of(table, sample) if destinations.prints else None)
        table = with_commonest(table, sample) if destinations.prints else table
        return select(table, view.contains, view.norm or view.min_norm, view.norm or view.max_norm, sort, top)

    if isinstance(stored, PatternTable):
        found = StateTable(
            chosen(stored, None),
            {"patterns": len(stored)},
            len(stored),
            slots=0,
        )
    else:
        found = state_table(stored, chosen)
        results.announce_sample(found)
    if found.patterns and not len(found.table):
        log.warning("no pattern in the sample passes these filters.")
    results.deliver_patterns(found.table, destinations, spark)
    results.deliver_summary(found.summary, destinations, spark)
    results.point_to_top(found.table, destinations)


def _print_history(sample: "Sample", destinations: "Destinations") -> None:
    from rps_spark.writing.outputs import STANDARD_OUTPUT
    from rps_spark.writing.terminal import history_text

    entries = sample.history[-destinations.top :] if destinations.top else sample.history
    output = destinations.outputs.output
    if output is None:
        click.echo(history_text(entries), nl=False)
    elif output == STANDARD_OUTPUT:
        click.echo("".join(json.dumps(entry) + "\n" for entry in entries), nl=False)
    else:
        raise InputError("--history prints to standard output. Give --output - for JSON Lines, and redirect that.")
