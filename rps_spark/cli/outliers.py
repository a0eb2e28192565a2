"""`rps outliers`"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import console, options

if TYPE_CHECKING:
    from rps_spark.cli.invocation import Invocation
    from rps_spark.outliers.tasks import OutlierScoring
    from rps_spark.tasks.engine import Engine, OnSkipped


@click.command(
    cls=options.Command, epilog="\b\nExample:\n  rps outliers normal-state/ today.csv --output scores.parquet"
)
@click.argument("stored", metavar="STATE")
@options.inputs
@options.question("outliers")
def outliers(**given: Any) -> None:
    """Give each row of INPUT a score for how unlike the state's rows it is, and the reason.

    INPUT is read as the state's rows were, unless options say otherwise. --output gets every row;
    without it the oddest are printed.
    """
    from rps_spark.answers.outliers import scorer_of, scoring_for
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.errors import InputError
    from rps_spark.state.store import Store
    from rps_spark.state.stored_options import as_it_was_read
    from rps_spark.tasks.options import options_by_support
    from rps_spark.writing.scored_rows import FORMATS

    invocation = Invocation(given)
    if given["output"] and not invocation.outputs.is_table and invocation.outputs.file_format not in FORMATS:
        raise InputError(
            f"--output {given['output']}: SPMF text has no place for scores. Use .jsonl, .csv or .parquet."
        )
    invocation.start_spark_for(given["stored"])
    state = Store(invocation.opener(given["stored"])).load()
    scorer = scorer_of(state.sample)
    keywords = as_it_was_read(invocation.keywords, state.reading, invocation.may_have_lines(invocation.inputs))
    engine = invocation.open_engine(options_by_support(keywords))
    with results.keeping_rejected(invocation) as on_skipped:
        counts = _deliver(scoring_for(scorer, state.sample, engine), engine, on_skipped, invocation)
    console.log.info("%s rows scored against %s kept rows", f"{counts['rows']:,}", f"{len(scorer.rows):,}")
    summary = counts | {"kept_rows": len(scorer.rows), "cuts": state.reading.cuts_in_use}
    results.deliver_summary(summary, invocation)


def _deliver(
    scoring: "OutlierScoring", engine: "Engine", on_skipped: "OnSkipped", invocation: "Invocation"
) -> dict[str, int]:
    from rps_spark.cli import results
    from rps_spark.outliers.tasks import OutlierTable
    from rps_spark.sampling.tally import Tally
    from rps_spark.tasks.task import Tallying
    from rps_spark.writing.outputs import STANDARD_OUTPUT
    from rps_spark.writing.scored_rows import ScoredRows, scored_bytes, scored_text

    outputs, tally, oddest = invocation.outputs, Tally(), None

    def parts() -> Iterator[ScoredRows]:
        nonlocal tally
        for rows, counted in engine.each(scoring, on_skipped):
            tally = tally.merge(counted)
            if len(rows.ids):
                yield rows

    if outputs.is_table:
        from rps_spark.spark.table_outputs import write_table

        tally = engine.run(Tallying(), on_skipped)
        write_table(invocation.start_spark(), engine.table(OutlierTable(scoring)), outputs)
    elif outputs.output == STANDARD_OUTPUT:
        results.echo_bytes(scored_bytes(parts(), outputs.file_format, scoring.columns))
    elif outputs.output:
        with results.spooled(outputs.output, invocation, even_if_empty=True) as write:
            for data in scored_bytes(parts(), outputs.file_format, scoring.columns):
                write(data)
    else:
        for rows in parts():
            oddest = rows.oddest(invocation.given["top"] or results.TOP, oddest)
        click.echo(scored_text(oddest) if oddest and invocation.prints else "", nl=False)
    return tally.row_counts()
