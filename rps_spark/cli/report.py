"""`rps report`"""

from typing import Any

import click

from rps_spark.cli import flags
from rps_spark.errors import InputError, log


@click.command(epilog="\b\nExample:\n  rps report state/ --output report.html")
@click.argument("stored", metavar="STATE_OR_PATTERNS")
@click.option("--output", "-o", "page", required=True, metavar="FILE.html", help="Where the page goes.")
@flags.common
def report(stored: str, page: str, **given: Any) -> None:
    """Write one self-contained HTML page about a state, or a file of patterns, rules or differences."""
    from rps_spark.answers.overview import overview
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.stored import open_patterns_or_rules
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.writing.folders import write_file
    from rps_spark.writing.outputs import check_writable
    from rps_spark.writing.report.page import render

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    if not page.lower().endswith((".html", ".htm")):
        raise InputError(f"--output {page}: a report is a web page. End its name in .html.")
    check_writable("output", page)
    check_lasts("output", page)
    table, state = open_patterns_or_rules(stored, spark)
    sample = state.sample if state else None
    answers = overview(state) if state else []
    html = render(table, sample, stored, answers)
    write_file(page, [html.encode()], spark.open_folder)
    log.info("wrote %s", page)
