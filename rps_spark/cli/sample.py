"""`rps sample`"""

from typing import Any

import click

from rps_spark.cli import console, options
from rps_spark.errors import StateError


@click.command(
    cls=options.Command, epilog="\b\nExample:\n  rps sample groceries.csv -k 10000 --min-norm 2 --output patterns.jsonl"
)
@options.together(options.inputs, options.shared("sample"), options.rejected, options.outputs)
@click.option("--state", metavar="DIR", help="Also store the reservoir in a new folder, for show, report and stream.")
@options.together(options.engine, options.common)
def sample(**given: Any) -> None:
    """Sample bounded input once.

    INPUT is a file, folder, glob or URI, table:db.name, kafka://host:port/topic, or - for standard input.
    """
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.sampling.sample import Sample
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.state.store import Store
    from rps_spark.tasks.options import make_options
    from rps_spark.tasks.sampling import with_batch

    invocation = Invocation(given)
    check_lasts("state", given["state"])
    checked = make_options(invocation.keywords)
    ageing = "damping" if checked.settings.rate else "--window" if checked.settings.window else None
    if ageing and not checked.has_time_steps:
        console.log.warning(
            "the whole input is one time step, so %s has no effect. Add --batch-size or --time-col.", ageing
        )
    engine = invocation.open_engine(checked)
    store = Store(invocation.opener(given["state"])) if given["state"] else None
    if store and store.numbers():
        raise StateError(
            f"{given['state']} already holds a sample, which this run would replace, not add to. "
            "Use rps stream to add to it, or name a new folder."
        )
    with results.keeping_rejected(invocation) as on_skipped:
        result = with_batch(Sample(checked.settings), engine, exact_ages=bool(store), on_skipped=on_skipped)
    for warning in result.tally.exclusion_warnings():
        console.log.warning("%s", warning)
    if store:
        store.save_alone(Snapshot(result, engine.options.reading))
    results.deliver_sample(result, invocation)
