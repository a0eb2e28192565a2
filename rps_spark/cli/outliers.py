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
    """Give each row of INPUT a score for how unlike the state's rows it is, and the reason.

    INPUT is read as the state's rows were, unless options say otherwise. --output gets every row;
    without it the highest scores are printed.
    """
    from rps_spark.answers.outliers import scorer_of, scoring_for
    from rps_spark.cli import results, row_results
    from rps_spark.cli.engines import may_have_lines, open_engine
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.stored import start_spark_for
    from rps_spark.outliers.tasks import OutlierTable
    from rps_spark.state.store import Store
    from rps_spark.state.stored_options import as_it_was_read
    from rps_spark.tasks.options import options_by_support

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    outputs = request.destinations.outputs
    row_results.check_format(outputs, "scores")
    start_spark_for(stored, request, spark)
    state = Store(spark.open_folder(stored)).load()
    scorer = scorer_of(state.sample)
    keywords = as_it_was_read(request.keywords, state.reading, may_have_lines(request.inputs))
    engine = open_engine(options_by_support(keywords), request, spark)
    with results.keeping_rejected(request.destinations, spark) as on_skipped:
        scoring = scoring_for(scorer, state.sample, engine)
        if outputs.output:
            tally = row_results.write_rows(OutlierTable(scoring), engine, on_skipped, outputs, spark)
        else:
            tally = _print_highest(scoring, engine, on_skipped, request.destinations)
    results.log_warnings(tally.doubts)
    log.info("%s scored against %s", counted(tally.rows, "row"), counted(len(scorer.rows), "kept row"))
    summary = tally.row_counts() | {"kept_rows": len(scorer.rows), "cuts": state.reading.cuts_in_use}
    results.deliver_summary(summary, request.destinations, spark)


def _print_highest(
    scoring: "OutlierScoring", engine: "Engine", on_skipped: "OnSkipped", destinations: "Destinations"
) -> "Tally":
    """Print the rows of highest score, and return the tally of the input."""
    from rps_spark.cli.results import DEFAULT_TOP
    from rps_spark.cli.row_results import Parts
    from rps_spark.writing.scored_rows import scored_text

    parts = Parts(scoring, engine, on_skipped)
    highest = None
    for rows in parts:
        if len(rows.ids):
            highest = rows.highest(destinations.top or DEFAULT_TOP, highest)
    if highest and destinations.prints:
        click.echo(scored_text(highest), nl=False)
    return parts.tally
