"""`rps report`"""

from functools import partial
from typing import Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, log


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps report state/ --output report.html")
@click.argument("stored", metavar="STATE_OR_PATTERNS")
@click.option("--output", "-o", "page", required=True, metavar="FILE.html", help="Where the page goes.")
@click.option(
    "--min-support",
    type=click.IntRange(1),
    default=5,
    metavar="N",
    help="Show only patterns that N rows are known to have, since a rarer one may give a person away.  [default: 5]",
)
@flags.together(flags.keys_where, flags.from_table("report"), flags.common)
def report(stored: str, page: str, min_support: int, keys_where: str | None, **given: Any) -> None:
    """Write one self-contained HTML page about a state, or a file of patterns, rules or differences."""
    from rps_spark.answers.min_support import common_enough
    from rps_spark.answers.overview import keys_overview, overview, timeline_of
    from rps_spark.answers.spans import for_question
    from rps_spark.answers.stored import StoredPatterns, open_patterns_or_rules, with_keys_where
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.options.time_range import TimeRange, split_off_time
    from rps_spark.state.coverage import coverage
    from rps_spark.state.snapshot import Snapshot
    from rps_spark.state.store import Store
    from rps_spark.storage.folder import write_file
    from rps_spark.writing.outputs import check_writable
    from rps_spark.writing.pattern_table import one_way, refuse_keys
    from rps_spark.writing.report.page import render

    request = parse_request(given)
    spark = lazy_spark(request)
    if not page.lower().endswith((".html", ".htm")):
        raise InputError(f"--output {page}: a report is a web page. End its name in .html.")
    check_writable("output", page)
    check_lasts("output", page)
    asked, _ = split_off_time(request.keywords)
    opened = with_keys_where(open_patterns_or_rules(stored, spark, asked), keys_where, stored)
    table, state = StoredPatterns.of(opened)
    refuse_keys(table, stored)
    table = one_way(table)
    sample = state.sample if state else None
    answers = overview(state, min_support) if state else []
    if isinstance(opened, Snapshot) and opened.schema.by:
        answers.insert(0, keys_overview(opened, min_support))
    shown = common_enough(table, sample, min_support)
    covers = coverage(state.sample.tally, state.sample.settings, state.schema) if state else {}
    timeline = None
    narrowed = partial(for_question, asked=TimeRange(until=asked.until), by_period=True)
    store = Store(spark.open_folder(stored)) if state and not stored.startswith("table:") else None
    if store and store.numbers() and (with_periods := store.load(narrowed)).sample.settings.period:
        timeline = timeline_of(with_periods, asked, min_support, keys_where)
    html = render(table, shown, min_support, sample, stored, answers, covers, timeline)
    write_file(page, [html.encode()], spark.open_folder)
    log.info("wrote %s", page)
