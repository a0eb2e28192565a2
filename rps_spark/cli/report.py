"""`rps report`"""

from typing import Any

import click

from rps_spark.cli import console, options


@click.command(epilog="\b\nExample:\n  rps report state/ --output report.html")
@click.argument("stored", metavar="STATE_OR_PATTERNS")
@click.option("--output", "-o", "page", required=True, metavar="FILE.html", help="Where the page goes.")
@options.common
def report(**given: Any) -> None:
    """Write one self-contained HTML page about a state or a patterns file."""
    from rps_spark.answers.overview import overview
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import open_stored
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.errors import InputError
    from rps_spark.writing.folders import write_file
    from rps_spark.writing.outputs import check_writable
    from rps_spark.writing.report.page import render

    invocation = Invocation(given)
    if not given["page"].lower().endswith((".html", ".htm")):
        raise InputError(f"--output {given['page']}: a report is a web page. End its name in .html.")
    check_writable("output", given["page"])
    check_lasts("output", given["page"])
    table, state = open_stored(given["stored"], invocation)
    sample, answers = (state.sample, overview(state)) if state else (None, [])
    write_file(given["page"], [render(table, sample, given["stored"], answers).encode()], invocation.opener)
    console.log.info("wrote %s", given["page"])
