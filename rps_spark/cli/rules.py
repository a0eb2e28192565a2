"""`rps rules`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 20


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps rules groceries.csv --min-confidence 0.6 --min-lift 2")
@flags.together(flags.sources, flags.count("rules", _DEFAULT_COUNT), flags.contains("rules"))
@click.option(
    "--min-confidence",
    default=0.5,
    metavar="X",
    help="Least share of the antecedent's rows that have the consequent.  [default: 0.5]",
)
@click.option("--min-lift", default=1.0, metavar="X", help="Least ratio of that to its share of all.  [default: 1]")
@flags.question("rules")
def rules(n: int | None, contains: tuple[str, ...], min_confidence: float, min_lift: float, **given: Any) -> None:
    """List the association rules of highest support that pass.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.rules import RuleFilter, find_rules, rule_options
    from rps_spark.cli import results
    from rps_spark.cli.lazy_spark import LazySpark
    from rps_spark.cli.request import parse_request
    from rps_spark.cli.subjects import open_subjects
    from rps_spark.options.checks import item_list

    request = parse_request(given)
    spark = LazySpark(request.engine.spark)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    wanted = RuleFilter(min_confidence, min_lift, item_list(contains, "contains"))
    with open_subjects([request.inputs], request, spark, rule_options, wanted.contains) as ((subject,), options):
        answer = find_rules(subject, options, count, wanted)
    results.deliver_answer(answer, "rule", request, spark)
