"""`rps top`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 20


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps top groceries.csv -n 10 --min-norm 2 --contains yogurt")
@flags.together(flags.sources, flags.count("patterns", _DEFAULT_COUNT), flags.contains("patterns"))
@click.option(
    "--closed",
    is_flag=True,
    help="Leave out a pattern if a longer one has the same support. --max-norm is then inf by default.",
)
@flags.question("top")
def top(n: int | None, contains: tuple[str, ...], closed: bool, **given: Any) -> None:
    """List the patterns of highest support, or of highest utility if the rows have utilities.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.top import top_answer
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request

    request = parse_request(given)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    with CommandOpener(request).keeping_rejected() as opener:
        answer = top_answer(opener, request.inputs, count, contains, closed, request.keywords)
    results.deliver_answer(answer, "pattern", request, opener.spark)
