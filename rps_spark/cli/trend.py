"""`rps trend`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 5


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps trend state/ --contains milk --contains tea --last 4w")
@flags.sources
@click.option("--contains", multiple=True, metavar="ITEM", help="An item of the pattern to follow; repeatable.")
@click.option("--patterns", metavar="FILE", help="Follow the patterns of this file.")
@flags.count("top patterns, if none is named,", _DEFAULT_COUNT)
@click.option("--plot", metavar="FILE", help="Draw the shares, as .png, .svg or .pdf.")
@flags.question("trend")
def trend(contains: tuple[str, ...], patterns: str | None, n: int | None, **given: Any) -> None:
    """Give a pattern's support and its share of the rows in each period, undamped.

    SOURCE is a state with periods, or input with times, whose --period is by default a day.
    """
    from rps_spark.answers.trends import trend_answer
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.plots import plot_format
    from rps_spark.cli.request import parse_request
    from rps_spark.storage.folder import write_file

    request = parse_request(given)
    plot = request.destinations.plot
    image_format = plot and plot_format(plot)
    with CommandOpener(request).keeping_rejected() as opener:
        count = _DEFAULT_COUNT if n is None else n
        answer = trend_answer(opener, request.inputs, contains, patterns, count, request.keywords)
    if plot and image_format:
        from rps_spark.writing.report.trend_plot import trend_plot

        write_file(plot, [trend_plot(answer.table, image_format)], opener.spark.open_folder)
    results.deliver_answer(answer, "line", request, opener.spark)
