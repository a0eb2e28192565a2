"""`rps top`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 20


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps top groceries.csv -n 10 --min-norm 2 --contains yogurt")
@flags.together(flags.sources, flags.count("patterns", _DEFAULT_COUNT), flags.contains("patterns"))
@click.option("--closed", is_flag=True, help="Leave out a pattern if a longer one has the same support.")
@flags.question("top")
def top(n: int | None, contains: tuple[str, ...], closed: bool, **given: Any) -> None:
    """List the patterns of highest support, or of highest utility if the rows have utilities.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.by_key import ask
    from rps_spark.answers.top import find_top
    from rps_spark.cli import results
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.subjects import open_subjects
    from rps_spark.options.checks import item_list
    from rps_spark.tasks.options import Options, make_options

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    required = item_list(contains, "contains")

    def options_from(keywords: dict[str, Any]) -> Options:
        return make_options(keywords).asking_for(required)

    with open_subjects([request.inputs], request, spark, options_from) as (subjects, options):
        answer = ask(lambda some, options: find_top(some[0], options, count, required, closed), subjects, options)
    results.deliver_answer(answer, "pattern", request, spark)
