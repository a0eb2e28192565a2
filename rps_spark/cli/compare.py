"""`rps compare`"""

from collections.abc import Sequence
from typing import Any

import click

from rps_spark.cli import console, flags

_DEFAULT_COUNT = 10


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps compare adult.csv --columns all --label-col income --value '>50K'"
)
@flags.sources
@click.option("--value", metavar="V", help="Compare the rows with this label, from --label-col, with the rest.")
@click.option("--against", multiple=True, metavar="SOURCE", help="Compare with this input or state; repeatable.")
@click.option("--last", metavar="TIME", help="Compare the latest 1d, or so many time steps, with the time before.")
@click.option("--baseline", metavar="TIME", help="With --last, the others are only so long a time before.")
@click.option("--target", metavar="SQL", help="Compare the rows that pass this condition with the rest.")
@click.option(
    "--target-item", metavar="ITEM", help="Compare the rows with this item; of a sequence, what comes before it."
)
@click.option("--metric", metavar="SQL", help="Explain mean(x), sum(x) or sum(x) / sum(y), in place of counting rows.")
@click.option(
    "--sort",
    type=click.Choice(["difference", "evidence"]),
    help="evidence also finds small slices with a very high rate.  [default: difference]",
)
@flags.count("patterns", _DEFAULT_COUNT)
@flags.question("compare")
def compare(
    value: str | None,
    against: tuple[str, ...],
    last: str | None,
    baseline: str | None,
    sort: str | None,
    n: int | None,
    **given: Any,
) -> None:
    """List distinct patterns whose share of rows differs most between two groups, or that explain a metric.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.compare import Comparison, comparison_answer
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request
    from rps_spark.reading.files.locations import Locations
    from rps_spark.schema.question import Question

    request = parse_request(given)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    sides = [request.inputs, Locations(against)] if against else [request.inputs]
    sources = (_rows_of(given["inputs"]), _rows_of(against)) if against else None
    comparison = Comparison(value, last, sources, flags.from_flags(Question, given), sort, baseline)
    with CommandOpener(request).keeping_rejected() as opener:
        answer = comparison_answer(opener, sides, count, comparison, request.keywords)
    results.deliver_comparison(answer, request, opener.spark)


def _rows_of(locations: Sequence[str]) -> str:
    more = f" and {len(locations) - 1:,} more" if len(locations) > 1 else ""
    # A URI may end in settings, which can be secret.
    return console.without_secrets(f"rows of {locations[0].partition('?')[0]}{more}")
