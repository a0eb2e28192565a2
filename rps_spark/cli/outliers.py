"""`rps outliers`"""

from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import log
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.cli.destinations import Destinations
    from rps_spark.outliers.tasks import OutlierScoring
    from rps_spark.sampling.tally import Tally
    from rps_spark.tasks.engine import Engine, OnSkipped


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps outliers normal-state/ today.csv --output scores.parquet")
@click.argument("stored", metavar="STATE")
@flags.inputs
@flags.question("outliers")
def outliers(stored: str, **given: Any) -> None:
    """Give each row of INPUT a score for how unlike the state's rows it is, with the reason and a p-value.

    INPUT is read as the state's rows were, unless options say otherwise. --output gets every row;
    without it the highest scores are printed.
    """
    from rps_spark.answers.outliers import fitted_for
    from rps_spark.cli import results, row_results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request

    request = parse_request(given)
    opener = CommandOpener(request)
    spark = opener.spark
    outputs = request.destinations.outputs
    row_results.check_format(outputs, "scores")
    fitted, options = fitted_for(opener, stored, request.inputs, request.keywords)
    engine = opener.engine(request.inputs, options)
    with results.keeping_rejected(request.destinations, spark) as on_skipped:
        if outputs.output:
            tally = row_results.write_rows(fitted.scoring(engine), engine, on_skipped, request.destinations, spark)
        else:
            tally = _print_highest(fitted.scoring(engine, explains=True), engine, on_skipped, request.destinations)
    warnings = [*fitted.warnings, *tally.doubts]
    results.log_warnings(warnings)
    kept_rows = fitted.scorer.kept_rows
    log.info("%s scored against %s", counted(tally.rows, "row"), counted(kept_rows, "kept row"))
    summary = tally.row_counts() | {"kept_rows": kept_rows, "cuts": fitted.cuts, "warnings": warnings}
    results.deliver_summary(summary, request.destinations, spark)


def _print_highest(
    scoring: "OutlierScoring", engine: "Engine", on_skipped: "OnSkipped", destinations: "Destinations"
) -> "Tally":
    """Print the rows of highest score, and return the tally of the input."""
    import pyarrow as pa

    from rps_spark.cli.results import DEFAULT_TOP
    from rps_spark.cli.row_results import Parts
    from rps_spark.writing.scored_rows import highest, scored_text

    parts = Parts(scoring, engine, on_skipped)
    count = destinations.top or DEFAULT_TOP
    top = scoring.result_schema.empty_table()
    for rows in parts:
        top = highest(pa.concat_tables([top, highest(rows, count)]), count)
    if len(top) and destinations.prints:
        click.echo(scored_text(top), nl=False)
    return parts.tally
