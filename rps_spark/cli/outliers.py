"""`rps outliers`"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.cli.destinations import Destinations
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.outliers.tasks import OutlierScoring
    from rps_spark.sampling.tally import Tally
    from rps_spark.tasks.engine import Engine, OnSkipped
    from rps_spark.writing.outputs import Outputs
    from rps_spark.writing.scored_rows import ScoredRows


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
    from rps_spark.cli import results
    from rps_spark.cli.engines import may_have_lines, open_engine
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.stored import start_spark_for
    from rps_spark.state.store import Store
    from rps_spark.state.stored_options import as_it_was_read
    from rps_spark.tasks.options import options_by_support
    from rps_spark.writing.scored_rows import FORMATS

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    outputs = request.destinations.outputs
    if outputs.output and not outputs.is_table and outputs.file_format not in FORMATS:
        raise InputError(f"--output {outputs.output}: SPMF text has no place for scores. Use .jsonl, .csv or .parquet.")
    start_spark_for(stored, request, spark)
    state = Store(spark.open_folder(stored)).load()
    scorer = scorer_of(state.sample)
    keywords = as_it_was_read(request.keywords, state.reading, may_have_lines(request.inputs))
    engine = open_engine(options_by_support(keywords), request, spark)
    with results.keeping_rejected(request.destinations, spark) as on_skipped:
        scoring = scoring_for(scorer, state.sample, engine)
        if outputs.is_table:
            tally = _write_table(scoring, engine, on_skipped, outputs, spark)
        else:
            tally = _write_or_print(scoring, engine, on_skipped, request.destinations, spark)
    results.log_warnings(tally.doubts)
    log.info("%s scored against %s", counted(tally.rows, "row"), counted(len(scorer.rows), "kept row"))
    summary = tally.row_counts() | {"kept_rows": len(scorer.rows), "cuts": state.reading.cuts_in_use}
    results.deliver_summary(summary, request.destinations, spark)


def _write_table(
    scoring: "OutlierScoring", engine: "Engine", on_skipped: "OnSkipped", outputs: "Outputs", spark: "LazySpark"
) -> "Tally":
    """Have Spark write the scores to a table, and return the tally of the input."""
    from rps_spark.outliers.tasks import OutlierTable
    from rps_spark.spark.table_outputs import write_table
    from rps_spark.tasks.task import Tallying

    tally = engine.run(Tallying(), on_skipped)
    write_table(spark.start(), engine.table(OutlierTable(scoring)), outputs)
    return tally


def _write_or_print(
    scoring: "OutlierScoring",
    engine: "Engine",
    on_skipped: "OnSkipped",
    destinations: "Destinations",
    spark: "LazySpark",
) -> "Tally":
    """Write the scores to a file as they come, or else print the highest. Return the tally of the input."""
    from rps_spark.cli import results
    from rps_spark.sampling.tally import Tally
    from rps_spark.writing.outputs import STANDARD_OUTPUT
    from rps_spark.writing.scored_rows import scored_bytes, scored_text

    outputs = destinations.outputs
    tally = Tally()

    def parts() -> Iterator["ScoredRows"]:
        nonlocal tally
        for rows, chunk_tally in engine.each(scoring, on_skipped):
            tally = tally.merge(chunk_tally)
            if len(rows.ids):
                yield rows

    if outputs.output == STANDARD_OUTPUT:
        results.echo_bytes(scored_bytes(parts(), outputs.file_format, scoring.columns))
    elif outputs.output:
        with results.spooled(outputs.output, spark, even_if_empty=True) as write:
            for data in scored_bytes(parts(), outputs.file_format, scoring.columns):
                write(data)
    else:
        highest = None
        for rows in parts():
            highest = rows.highest(destinations.top or results.DEFAULT_TOP, highest)
        if highest and destinations.prints:
            click.echo(scored_text(highest), nl=False)
    return tally
