"""`rps compare`"""

from typing import Any

import click

from rps_spark.cli import options


@click.command(
    cls=options.Command, epilog="\b\nExample:\n  rps compare adult.csv --columns all --label-col income --value '>50K'"
)
@options.source
@click.option("--value", metavar="V", help="Compare the rows with this label, from --label-col, with the rest.")
@click.option("--against", multiple=True, metavar="SOURCE", help="Compare with this input or state; repeatable.")
@click.option("--last", metavar="TIME", help="Compare the latest 1d, or so many time steps, with the time before.")
@options.count("patterns", 10)
@options.question("compare")
def compare(**given: Any) -> None:
    """List distinct patterns whose share of rows differs most between two groups.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.compare import check_one_way, find_differences
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import opened_sources
    from rps_spark.tasks.options import options_by_support

    invocation = Invocation(given)
    check_one_way(given["value"], given["against"] or None, given["last"])
    sides = [invocation.inputs, *([list(given["against"])] if given["against"] else [])]
    with opened_sources(sides, invocation, options_by_support) as (sources, checked):
        against = sources[1] if given["against"] else None
        answer = find_differences(sources[0], checked, invocation.count(10), given["value"], against, given["last"])
    results.deliver_answer(answer, "differences", invocation)
