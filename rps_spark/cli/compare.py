"""`rps compare`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 10


@click.command(
    cls=flags.Command, epilog="\b\nExample:\n  rps compare adult.csv --columns all --label-col income --value '>50K'"
)
@flags.sources
@click.option("--value", metavar="V", help="Compare the rows with this label, from --label-col, with the rest.")
@click.option("--against", multiple=True, metavar="SOURCE", help="Compare with this input or state; repeatable.")
@click.option("--last", metavar="TIME", help="Compare the latest 1d, or so many time steps, with the time before.")
@flags.count("patterns", _DEFAULT_COUNT)
@flags.question("compare")
def compare(value: str | None, against: tuple[str, ...], last: str | None, n: int | None, **given: Any) -> None:
    """List distinct patterns whose share of rows differs most between two groups.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.compare import check_one_way, find_differences
    from rps_spark.cli import results
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.subjects import open_subjects
    from rps_spark.tasks.options import options_by_support

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    check_one_way(value, against or None, last)
    sides = [request.inputs, against] if against else [request.inputs]
    with open_subjects(sides, request, spark, options_by_support) as (subjects, options):
        other = subjects[1] if against else None
        answer = find_differences(subjects[0], options, count, value, other, last)
    results.deliver_answer(answer, "difference", request, spark)
