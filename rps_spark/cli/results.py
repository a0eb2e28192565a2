"""Hand over what a command has made: files, tables, standard output, and the rows that it set aside."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from rps_spark.answers.commonest import with_commonest
from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.cli.destinations import Destinations
from rps_spark.cli.request import Request
from rps_spark.errors import log
from rps_spark.phrases import counted
from rps_spark.reading.chunks import BadRow
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.tables import StateTable, state_table
from rps_spark.storage.folder import write_file
from rps_spark.storage.input_permissions import umask_for
from rps_spark.tasks.engine import OnSkipped
from rps_spark.writing.headings import basis_text, caption_text, coverage_text, explained_text, groups_text, metric_text
from rps_spark.writing.outputs import STANDARD_OUTPUT, Outputs, check_writable, summary_text
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import CAPTIONS, PatternTable, ranking_of, select
from rps_spark.writing.terminal import patterns_text

if TYPE_CHECKING:
    from rps_spark.answers.questions import Answer

DEFAULT_TOP = 20
"""How many lines of a result are printed, unless --top says otherwise."""

_LINES_A_KEY = 5
_MOST_KEYED_LINES = 1000
_SPOOL_MEMORY_BYTES = 16 << 20
_COPY_BYTES = 1 << 20


def sample_table(state: Snapshot, destinations: Destinations) -> StateTable:
    """Tabulate a state: all its patterns, or if they are printed, the best of each sample."""
    top = lines_a_key(state, destinations)

    def for_people(table: PatternTable, sample: Sample) -> PatternTable:
        return select(with_commonest(table, sample), sort=ranking_of(table, sample), top=top)

    return state_table(state, for_people if destinations.prints else None)


def deliver_sample(found: StateTable, destinations: Destinations, spark: LazySpark, is_published: bool = False) -> None:
    """Hand over a state's patterns and summary. `is_published` if a stream's last batch has written them already."""
    announce_sample(found)
    deliver_patterns(found.table, destinations, spark, is_published=is_published)
    deliver_summary(found.summary, destinations, spark)
    point_to_top(found.table, destinations)


def lines_a_key(state: Snapshot, destinations: Destinations) -> int | None:
    """Return how many patterns of each sample are wanted, or None for all."""
    return destinations.top or (_LINES_A_KEY if len(state.keys.entries) > 1 and destinations.prints else None)


def announce_sample(found: StateTable) -> None:
    """Log what a state holds and what to beware of."""
    summary = found.summary
    log.info(
        "%s in %s%s, from %s (seed %d)%s",
        counted(found.patterns, "distinct pattern"),
        counted(found.slots, "slot"),
        _of_keys(summary),
        counted(summary["rows"], "row"),
        summary["seed"],
        coverage_text(summary),
    )
    log_warnings(summary["warnings"])


def _of_keys(summary: Mapping[str, Any]) -> str:
    return f" for {counted(summary['keys'], 'key')}" if "keys" in summary else ""


def point_to_top(table: PatternTable, destinations: Destinations) -> None:
    """Tell a reader of sampled patterns that they are no ranking."""
    if destinations.prints and table.counts is not None and len(table):
        log.info("these patterns are a random sample, which may miss better ones. For a true ranking, run rps top")


def deliver_answer(answer: "Answer", thing: str, request: Request, spark: LazySpark) -> None:
    """Log what an answer rests on, and hand it over. `thing` is what it lists, such as "rule"."""
    summary = answer.summary
    listed = counted(len(answer.table), thing) + _of_keys(summary)
    groups = f": {groups_text(summary)}" if "group_rows" in summary else ""
    log.info("%s, %s%s%s", listed, basis_text(summary), groups, coverage_text(summary))
    log_warnings(summary["warnings"])
    deliver_patterns(answer.table, request.destinations, spark, default_top=len(answer.table))
    deliver_summary(summary, request.destinations, spark)


def deliver_comparison(answer: "Answer", request: Request, spark: LazySpark) -> None:
    """Hand over a comparison. Each of its lines says what was compared, so that a file does without its summary."""
    captions = {name: answer.summary[name] for name in CAPTIONS if name in answer.summary}
    log.info("%s", caption_text(captions))
    if "metric" in answer.summary:
        log.info("%s", metric_text(answer.summary))
    deliver_answer(answer._replace(table=answer.table.with_captions(captions)), "difference", request, spark)
    if explained := explained_text(answer.summary):
        log.info("%s", explained)


def deliver_patterns(
    table: PatternTable,
    destinations: Destinations,
    spark: LazySpark,
    default_top: int = DEFAULT_TOP,
    is_published: bool = False,
) -> None:
    """Write patterns to --output, or else print the first of them."""
    outputs = destinations.outputs
    if outputs.output == STANDARD_OUTPUT:
        echo_bytes(WRITERS[outputs.file_format](table))
    elif outputs.is_table:
        _write_table(table, outputs, spark, is_published)
    elif outputs.output:
        outputs.write_patterns(table, spark.open_folder)
    elif destinations.prints and len(table):
        count = min(destinations.top or default_top, len(table))
        if table.keys is not None:
            # Each key's lines have been chosen already.
            count = min(_MOST_KEYED_LINES, len(table))
            if count < len(table):
                log.info("only the first %s are printed. Give --output for all", counted(count, "line"))
        click.echo(patterns_text(table.take(np.arange(count))), nl=False)


def _write_table(table: PatternTable, outputs: Outputs, spark: LazySpark, is_published: bool) -> None:
    from rps_spark.spark.sources.catalog import refresh
    from rps_spark.spark.table_outputs import write_patterns

    session = spark.start()
    # Each write is a commit, so what a stream's last batch has written is not written again.
    if not is_published:
        write_patterns(session, table, outputs)
    if outputs.output and outputs.output.startswith("table:"):
        refresh(session, outputs.output.removeprefix("table:"))


def deliver_summary(summary: Mapping[str, Any], destinations: Destinations, spark: LazySpark) -> None:
    """Write a summary to --summary, if that was given."""
    if destinations.outputs.summary == STANDARD_OUTPUT:
        click.echo(summary_text(dict(summary)), nl=False)
    else:
        destinations.outputs.write_summary(dict(summary), spark.open_folder)


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


def echo_bytes(parts: Iterable[bytes]) -> None:
    """Write bytes to standard output."""
    for part in parts:
        # In a notebook or a test, standard output may take text only.
        click.echo(part if hasattr(sys.stdout, "buffer") else part.decode(), nl=False)


@contextmanager
def spooled(
    path: str, spark: LazySpark, inputs: Sequence[str], even_if_empty: bool = False
) -> Iterator[Callable[[bytes], object]]:
    """Give a function that collects bytes, and store those at `path`, if there are any, once the work has succeeded.

    They come from the rows of `inputs`, so the file is no more open than those are.
    """
    with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES) as spool:
        yield spool.write
        if spool.tell() or even_if_empty:
            spool.seek(0)
            write_file(path, iter(lambda: spool.read(_COPY_BYTES), b""), spark.open_folder, umask_for(inputs, path))


@contextmanager
def keeping_rejected(destinations: Destinations, spark: LazySpark) -> Iterator[OnSkipped]:
    """Give what a run calls with its skipped rows, and store those once the work has succeeded."""
    path = destinations.rejected_path
    if destinations.writes_rejected:
        check_writable("rejected", path)
    first: BadRow | None = None
    with spooled(path, spark, destinations.inputs) as write:

        def keep(row: BadRow) -> None:
            nonlocal first
            first = first or row
            write(row.as_line())

        yield keep
    if first:
        log.warning("bad rows were skipped, and are kept in %s. The first: %s.", path, first.cause)
    elif destinations.owns_rejected_path:
        _delete_rejected(path, spark)


def _delete_rejected(path: str, spark: LazySpark) -> None:
    """Delete an earlier run's rejected rows, which would pass for this one's. Any other file stays."""
    above, name = os.path.split(path)
    folder = spark.open_folder(above or ".")
    if (folder.read(name) or b"").startswith(b'{"source": '):
        folder.delete(name)
