"""`rps sample`"""

from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import StateError, log

if TYPE_CHECKING:
    from rps_spark.tasks.options import Options


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps sample groceries.csv -k 10000 --min-norm 2 --output patterns.jsonl"
)
@flags.together(flags.inputs, flags.from_table("sample"), flags.rejected, flags.outputs)
@click.option("--state", metavar="DIR", help="Also store the reservoir in a new folder, for show, report and stream.")
@flags.together(flags.engine, flags.common)
def sample(**given: Any) -> None:
    """Sample bounded input once.

    INPUT is a file, folder, glob or URI, table:db.name, kafka://host:port/topic, or - for standard input.
    """
    from rps_spark.cli import results
    from rps_spark.cli.engines import open_engine
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.sampling.sample import Sample
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.state.store import Store
    from rps_spark.tasks.options import make_options
    from rps_spark.tasks.sampling import with_batch

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    state = request.destinations.state
    check_lasts("state", state)
    options = make_options(request.keywords)
    _warn_if_nothing_ages(options)
    engine = open_engine(options, request, spark)
    store = Store(spark.open_folder(state)) if state else None
    if store and store.numbers():
        raise StateError(
            f"{state} already holds a sample, which this run would replace, not add to. "
            "Use rps stream to add to it, or name a new folder."
        )
    with results.keeping_rejected(request.destinations, spark) as on_skipped:
        sampled = with_batch(Sample(options.settings), engine, exact_ages=bool(store), on_skipped=on_skipped)
    results.log_warnings(sampled.tally.exclusion_warnings())
    if store:
        store.save_alone(Snapshot(sampled, engine.options.reading))
    results.deliver_sample(sampled, request.destinations, spark)


def _warn_if_nothing_ages(options: "Options") -> None:
    """Warn of a damping or a window over rows that all lie in one time step."""
    settings = options.settings
    if (settings.rate or settings.window) and not options.has_time_steps:
        ageing = "damping" if settings.rate else "--window"
        log.warning("the whole input is one time step, so %s has no effect. Add --batch-size or --time-col.", ageing)
