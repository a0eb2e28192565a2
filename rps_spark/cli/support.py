"""`rps support`"""

from typing import Any

import click

from rps_spark.cli import console, options


@click.command(
    cls=options.Command, epilog="\b\nExample:\n  rps support patterns.jsonl groceries.csv --output exact.csv"
)
@click.argument("patterns")
@options.inputs
@options.question("support")
def support(**given: Any) -> None:
    """Add each pattern's exact support in INPUT, and its utility if INPUT has utilities.

    PATTERNS is a state, or a file with a column 'items' or 'sequence'. Neither figure is damped.
    """
    from rps_spark.answers.supports import add_supports, other_ranges
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import open_stored
    from rps_spark.state.stored_options import with_ranges_of
    from rps_spark.tasks.options import make_options
    from rps_spark.writing.pattern_table import select

    invocation = Invocation(given)
    invocation.start_spark_for(given["patterns"])
    table, state = open_stored(given["patterns"], invocation)
    keywords = invocation.keywords
    if state:
        stored = {"max_gap": state.sample.settings.max_gap, "exclude": state.reading.selection.exclude}
        keywords = stored | with_ranges_of(keywords, state.reading)
    engine = invocation.open_engine(make_options(keywords))
    with results.keeping_rejected(invocation) as on_skipped:
        table, tally = add_supports(table, engine, on_skipped)
    for warning in other_ranges(table.patterns, engine.options.reading):
        console.log.warning("%s", warning)
    console.log.info("%s patterns counted in %s rows", f"{len(table):,}", f"{tally.rows:,}")
    if len(table) and not table.figures.column("support").to_numpy().any():
        console.log.warning("no row contains any of the patterns. Check that INPUT is read as it was when sampled.")
    if not given["output"]:
        table = select(table, sort="utility" if "utility" in table.figures.column_names else "support")
    summary = {"patterns": len(table), **tally.row_counts()}
    results.deliver(table, summary, invocation)
