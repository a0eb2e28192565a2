"""`rps support`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import console, options

if TYPE_CHECKING:
    from rps_spark.cli.invocation import Invocation
    from rps_spark.local.engine import Keep
    from rps_spark.patterns.rows import Instances
    from rps_spark.reading.files.storage import Entry
    from rps_spark.tasks.options import Job
    from rps_spark.tasks.supports import Supports


@click.command(epilog="\b\nExample:\n  rps support patterns.jsonl groceries.csv --output exact.csv")
@click.argument("patterns")
@options.together(options.inputs, options.max_row_norm, options.reading, options.time_spelling, options.rejected)
@options.together(options.outputs, options.engine, options.common)
def support(**given: Any) -> None:
    """Add each pattern's exact support in INPUT, and its utility if INPUT has utilities.

    PATTERNS is a state, or a file with a column 'items' or 'sequence'. Neither figure is damped.
    """
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import open_stored
    from rps_spark.reading.files.paths import local_path
    from rps_spark.tasks.options import make_job
    from rps_spark.writing.selection import select

    invocation = Invocation(given)
    job = make_job(invocation.options)
    local_input = invocation.local_files(job.reading)
    if local_input is None and local_path(given["patterns"]) is None:
        invocation.start_spark()
    table, _ = open_stored(given["patterns"], invocation)
    with results.keeping_rejected(invocation) as keep:
        if local_input:
            supports = _in_process(table.patterns, local_input[0], replace(job, reading=local_input[1]), keep)
        else:
            supports = _on_spark(table.patterns, invocation, job, keep)
    table, tally = supports.added_to(table), supports.tally
    console.log.info("%s patterns counted in %s rows", f"{len(table):,}", f"{tally.rows:,}")
    if len(table) and not supports.counts.any():
        console.log.warning("no row contains any of the patterns. Check that INPUT is read as it was when sampled.")
    if not given["output"]:
        table = select(table, sort="support" if supports.utilities is None else "utility")
    summary = {"patterns": len(table), "rows": tally.rows, "bad_rows": tally.bad_rows, "long_rows": tally.long_rows}
    results.deliver(table, summary, invocation)


def _in_process(patterns: "Instances", files: list["Entry"], job: "Job", keep: "Keep") -> "Supports":
    from rps_spark.cli.results import counted
    from rps_spark.local import engine as local
    from rps_spark.patterns.matching import Matcher
    from rps_spark.reading.text.item_names import with_ids
    from rps_spark.tasks.supports import Supports

    matcher = Matcher.of(with_ids(patterns, local.item_names(files, job.reading)))
    rows = counted(local.take_chunks(local.read_files(files, job.reading), job, keep, weighed=False))
    return Supports.total(local.in_threads(lambda taken: Supports.of(matcher, taken), rows), matcher.size)


def _on_spark(patterns: "Instances", invocation: "Invocation", job: "Job", keep: "Keep") -> "Supports":
    from rps_spark.patterns.matching import Matcher
    from rps_spark.reading.text.item_names import with_ids
    from rps_spark.spark.supports import count_supports, item_names
    from rps_spark.tasks.supports import Supports

    source = invocation.bounded_source(job.reading)
    if source is None:
        return Supports.total([], len(patterns))
    matcher = Matcher.of(with_ids(patterns, item_names(source)))
    with invocation.spark_progress():
        return count_supports(source, replace(job, reading=source.reading), matcher, keep)
