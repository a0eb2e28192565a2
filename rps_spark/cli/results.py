"""Hand over what a command has made: files, tables, standard output, and the rows it set aside."""

import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from rps_spark.cli.invocation import Invocation
from rps_spark.errors import log
from rps_spark.reading.chunks import BadRow
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.engine import OnSkipped
from rps_spark.writing.folders import write_file
from rps_spark.writing.outputs import STANDARD_OUTPUT, check_writable, summary_text
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable, full_summary, ranking_of, select, tabulate
from rps_spark.writing.terminal import patterns_text

if TYPE_CHECKING:
    from rps_spark.answers.questions import Answer

TOP = 20


def deliver_sample(sample: Sample, invocation: Invocation) -> None:
    table = tabulate(sample)
    summary = announce(sample, table)
    deliver(select(table, sort=ranking_of(table, sample)) if invocation.prints else table, summary, invocation)
    point_to_top(table, invocation)


def point_to_top(table: PatternTable, invocation: Invocation) -> None:
    if invocation.prints and table.counts is not None and len(table):
        log.info("these patterns are a random sample, which may miss better ones. For a true ranking, run rps top")


def announce(sample: Sample, table: PatternTable) -> dict[str, Any]:
    """Say what a sample holds and what to beware of, and return its summary."""
    summary = full_summary(sample, table)
    kinds = {
        "bad": summary["bad_rows"],
        "too long": summary["long_rows"],
        "late": summary["late_rows"],
        "filtered out": summary["filtered_rows"],
    }
    left_out = [f", {count:,} {kind}" for kind, count in kinds.items() if count]
    log.info(
        "%s distinct patterns in %s slots, from %s rows%s (seed %d)",
        f"{len(table):,}",
        f"{sample.settings.k if len(table) else 0:,}",
        f"{summary['rows']:,}",
        "".join(left_out),
        summary["seed"],
    )
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    return summary


def deliver_answer(answer: "Answer", things: str, invocation: Invocation) -> None:
    summary = answer.summary
    basis = "exact, from" if summary["exact"] else f"estimated from {summary['kept_rows']:,} of"
    scope = ", of which only those in the --window count" if invocation.given["window"] else ""
    if "group_rows" in summary:
        scope = f": a group of {summary['group_rows']:,.0f} against {summary['other_rows']:,.0f} others"
    if summary["filtered_rows"]:
        scope += f" ({summary['filtered_rows']:,} more were read and filtered out)"
    log.info("%s %s, %s %s rows%s", f"{len(answer.table):,}", things, basis, f"{summary['rows']:,}", scope)
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    deliver(answer.table, summary, invocation, printed=len(answer.table))


def deliver(table: PatternTable, summary: Mapping[str, Any], invocation: Invocation, printed: int = TOP) -> None:
    outputs = invocation.outputs
    if outputs.output == STANDARD_OUTPUT:
        echo_bytes(WRITERS[outputs.file_format](table))
    elif outputs.is_table:
        from rps_spark.spark.sources.catalog import refresh
        from rps_spark.spark.table_outputs import write_patterns

        spark = invocation.start_spark()
        # Each write is a commit.
        if not invocation.is_published:
            write_patterns(spark, table, outputs)
        if outputs.output and outputs.output.startswith("table:"):
            refresh(spark, outputs.output.removeprefix("table:"))
    elif outputs.output:
        outputs.write_patterns(table, invocation.opener)
    elif invocation.prints and len(table):
        click.echo(patterns_text(table.take(np.arange(min(invocation.given["top"] or printed, len(table))))), nl=False)
    deliver_summary(summary, invocation)


def deliver_summary(summary: Mapping[str, Any], invocation: Invocation) -> None:
    if invocation.outputs.summary == STANDARD_OUTPUT:
        click.echo(summary_text(dict(summary)), nl=False)
    invocation.outputs.write_summary(dict(summary), invocation.opener)


def echo_bytes(parts: Iterable[bytes]) -> None:
    for part in parts:
        # In a notebook or a test, standard output may take text only.
        click.echo(part if hasattr(sys.stdout, "buffer") else part.decode(), nl=False)


@contextmanager
def spooled(path: str, invocation: Invocation, even_if_empty: bool = False) -> Iterator[Callable[[bytes], object]]:
    """Collect bytes on disk, and store them, if there are any, once the work has succeeded."""
    with tempfile.SpooledTemporaryFile(1 << 24) as spool:
        yield spool.write
        if spool.tell() or even_if_empty:
            spool.seek(0)
            write_file(path, iter(lambda: spool.read(1 << 20), b""), invocation.opener)


@contextmanager
def keeping_rejected(invocation: Invocation) -> Iterator[OnSkipped]:
    """Give what a run calls with its skipped rows, and store those once the work has succeeded."""
    path = invocation.rejected_path
    if invocation.given["on_bad_row"] == "skip":
        check_writable("rejected", path)
    first: list[BadRow] = []
    with spooled(path, invocation) as write:

        def keep(row: BadRow) -> None:
            first[:] = first or [row]
            write(row.as_line())

        yield keep
    if first:
        log.warning("bad rows were skipped, and are kept in %s. The first: %s, %s: %s.", path, *first[0][:3])
