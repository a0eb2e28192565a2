"""`rps support`"""

from typing import Any

import click

from rps_spark.cli import flags
from rps_spark.errors import log
from rps_spark.phrases import counted


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps support patterns.jsonl groceries.csv --output exact.csv")
@click.argument("patterns")
@flags.inputs
@flags.question("support")
def support(patterns: str, **given: Any) -> None:
    """Add each pattern's exact support in INPUT, and its utility if INPUT has utilities.

    PATTERNS is a state, or a file with a column 'items' or 'sequence'. Neither figure is damped.
    """
    from rps_spark.answers.supports import add_supports
    from rps_spark.cli import results
    from rps_spark.cli.engines import open_engine
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.stored import StoredPatterns, open_stored, start_spark_for
    from rps_spark.schema.spelled_items import items_in
    from rps_spark.state.stored_options import with_ranges_of
    from rps_spark.tasks.options import make_options
    from rps_spark.writing.pattern_table import select

    request = parse_request(given, extended=patterns)
    spark = LazySpark(request.engine.spark)
    start_spark_for(patterns, request, spark)
    table, state = StoredPatterns.of(open_stored(patterns, spark))
    keywords = dict(request.keywords)
    if state:
        stored = {"max_gap": state.sample.settings.max_gap, "exclude": state.schema.selection.exclude}
        keywords = stored | with_ranges_of(keywords, state.schema)
    engine = open_engine(make_options(keywords).asking_for(items_in(table.patterns)), request, spark)
    with results.keeping_rejected(request.destinations, spark) as on_skipped:
        table, tally = add_supports(table, engine, on_skipped)

    results.log_warnings(tally.doubts)
    log.info("%s counted in %s", counted(len(table), "pattern"), counted(tally.rows, "row"))
    if len(table) and not table.figures.column("support").to_numpy().any():
        log.warning("no row contains any of the patterns. Check that INPUT is read as it was when sampled.")
    if not request.destinations.outputs.output:
        table = select(table, sort="utility" if "utility" in table.figures.column_names else "support")
    results.deliver_patterns(table, request.destinations, spark)
    results.deliver_summary({"patterns": len(table), **tally.row_counts()}, request.destinations, spark)
