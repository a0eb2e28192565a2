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
    from rps_spark.answers.stored import StoredPatterns, open_stored
    from rps_spark.answers.supports import support_answer
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request
    from rps_spark.writing.pattern_table import select

    request = parse_request(given, extended=patterns)
    with CommandOpener(request).keeping_rejected() as opener:
        spark = opener.spark
        opener.start_spark_for(patterns, request.inputs, request.keywords.get("format"))
        stored = StoredPatterns.of(open_stored(patterns, spark))
        table, tally = support_answer(opener, stored, request.inputs, request.keywords)

    results.log_warnings(tally.doubts)
    log.info("%s counted in %s", counted(len(table), "pattern"), counted(tally.rows, "row"))
    if len(table) and not table.figures.column("support").to_numpy().any():
        log.warning("no row contains any of the patterns. Check that INPUT is read as it was when sampled.")
    if not request.destinations.outputs.output:
        table = select(table, sort="utility" if "utility" in table.figures.column_names else "support")
    results.deliver_patterns(table, request.destinations, spark)
    results.deliver_summary({"patterns": len(table), **tally.row_counts()}, request.destinations, spark)
