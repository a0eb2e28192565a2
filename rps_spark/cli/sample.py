"""`rps sample`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, StateError

if TYPE_CHECKING:
    from rps_spark.answers.lazy_spark import LazySpark
    from rps_spark.cli.request import Request
    from rps_spark.state.taken import Taken
    from rps_spark.tasks.options import Options


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps sample groceries.csv -k 10000 --min-norm 2 --output patterns.jsonl"
)
@flags.together(flags.inputs, flags.from_table("sample"), flags.rejected, flags.outputs)
@click.option("--state", metavar="DIR", help="Also store the reservoir in a new folder, for show, report and stream.")
@click.option("--sketches", metavar="PATH", help="With --by, write each key's sample to Parquet or to a table:db.name.")
@flags.together(flags.engine, flags.common)
def sample(**given: Any) -> None:
    """Sample bounded input once.

    INPUT is a file, folder, glob or URI, table:db.name, kafka://host:port/topic, or - for standard input.
    """
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.cli.sketches import SketchTarget
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.sampling.sample import Sample
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.state.store import Store
    from rps_spark.tasks.file_periods import periods_of_files
    from rps_spark.tasks.options import make_options
    from rps_spark.tasks.sketching import check_sketchable, sketches_of
    from rps_spark.tasks.updating import update_state

    request = parse_request(given)
    spark = lazy_spark(request)
    destinations = request.destinations
    state = destinations.state
    check_lasts("state", state)
    options = make_options(request.keywords)
    if sketch_outputs := destinations.sketch_outputs:
        check_sketchable(options.schema)
        if options.settings.period and not state:
            raise InputError("a sketch has no periods. Add --state for those, or give --by a column of days.")
    if not (state or sketch_outputs):
        # What is stored may go on as a stream, whose batches are time steps.
        options.check_ageing(damps=True)
    taken, request = _about_to_take(request, options, spark)
    engine = CommandOpener(request, spark).engine(request.inputs, options)
    target = SketchTarget(sketch_outputs, request.inputs, engine, spark) if sketch_outputs else None
    if target and not (state or destinations.outputs.output):
        with results.keeping_rejected(destinations, spark) as on_skipped:
            summary = target.write_from_input(on_skipped)
        results.deliver_summary(summary, destinations, spark)
        return

    store = Store(spark.open_folder(state)) if state else None
    if store and store.numbers():
        raise StateError(
            f"{state} already holds a sample, which this run would replace, not add to. "
            "Use rps stream to add to it what is new, or name a new folder."
        )
    if store:
        # This reads files for their checksums and their periods, which only a state has a use for.
        periods = periods_of_files(engine) if len(engine.files) > 1 else None
        taken = replace(taken.with_files(engine.files, periods), knows_groups=True)
    with results.keeping_rejected(destinations, spark) as on_skipped:
        empty = Snapshot(Sample(options.settings), options.schema, taken=taken)
        sampled = update_state(empty, engine, exact_ages=bool(store or target), on_skipped=on_skipped)
    results.log_warnings(sampled.sample.tally.exclusion_warnings())
    if store:
        store.save_alone(sampled, request.inputs)
    if target:
        target.write(sketches_of(sampled))
    results.deliver_sample(results.sample_table(sampled, destinations), destinations, spark)


def _about_to_take(request: "Request", options: "Options", spark: "LazySpark") -> tuple["Taken", "Request"]:
    """Return what a state is to record of the input, and the request that reads a table at just that version."""
    from rps_spark.reading.files.locations import only_spark_reads
    from rps_spark.state.taken import Taken

    needs_spark = only_spark_reads(request.inputs, options.schema.format)
    if not request.destinations.state or not needs_spark or request.engine.forbids_spark:
        return Taken(), request
    from rps_spark.spark.streaming.sampled_inputs import pinned

    settings = request.engine.spark
    taken, reader_options = pinned(spark.start(), request.inputs, options.schema, settings.source_option)
    engine = replace(request.engine, spark=replace(settings, source_option=reader_options))
    return taken, replace(request, engine=engine)
