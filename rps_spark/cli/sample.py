"""`rps sample`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import console, options
from rps_spark.errors import StateError

if TYPE_CHECKING:
    from rps_spark.cli.invocation import Invocation
    from rps_spark.local.engine import Keep
    from rps_spark.sampling.sample import Sample
    from rps_spark.tasks.options import Job


@click.command(epilog="\b\nExample:\n  rps sample groceries.csv -k 10000 --min-norm 2 --output patterns.jsonl")
@options.together(options.inputs, options.law, options.reading, options.rejected, options.outputs)
@click.option("--state", metavar="DIR", help="Also store the reservoir in a new folder, for show, report and stream.")
@options.together(options.engine, options.common)
def sample(**given: Any) -> None:
    """Sample bounded input once.

    INPUT is a file, folder, glob or URI, table:db.name, kafka://host:port/topic, or - for standard input.
    """
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.state.store import Store
    from rps_spark.tasks.options import make_job

    invocation = Invocation(given)
    job = make_job(invocation.options)
    if job.settings.rate and not (job.settings.batch_size or job.reading.time_col):
        console.log.warning(
            "the whole input is one time step, so damping has no effect. Add --batch-size or --time-col."
        )
    local_input = invocation.local_files(job.reading)
    if local_input is None:
        invocation.start_spark()
    store = Store(invocation.opener(given["state"])) if given["state"] else None
    if store and store.numbers():
        raise StateError(
            f"{given['state']} already holds a sample, which this run would replace, not add to. "
            "Use rps stream to add to it, or name a new folder."
        )
    with results.keeping_rejected(invocation) as keep:
        if local_input:
            from rps_spark.local import engine as local
            from rps_spark.sampling.sample import Sample

            job = replace(job, reading=local_input[1])
            rows = local.take_chunks(local.read_files(*local_input), job, keep)
            result = local.add_batch(Sample(job.settings), results.counted(rows), job)
        else:
            result, job = _on_spark(invocation, job, keep)
    if store:
        store.save_alone(Snapshot(result, job.reading))
    results.deliver_sample(result, invocation)


def _on_spark(invocation: "Invocation", job: "Job", keep: "Keep") -> tuple["Sample", "Job"]:
    from rps_spark.local import engine as local
    from rps_spark.sampling.sample import Sample
    from rps_spark.spark.bounded import sample_source

    source = invocation.bounded_source(job.reading)
    if source is None:
        return local.add_batch(Sample(job.settings), [], job), job
    with invocation.spark_progress():
        return sample_source(source, job, keep, exact_ages=bool(invocation.given["state"]))
