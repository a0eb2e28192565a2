"""`rps rules`"""

from typing import Any

import click

from rps_spark.cli import flags

_DEFAULT_COUNT = 20


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps rules groceries.csv --consequent yogurt")
@flags.together(flags.sources, flags.count("rules", _DEFAULT_COUNT), flags.contains("rules"))
@click.option(
    "--sort",
    type=click.Choice(["leverage", "lift", "confidence", "support"]),
    default="leverage",
    help="What ranks the rules. All but support leave out a rule that may be chance, or adds nothing to a shorter "
    "one.  [default: leverage]",
)
@click.option(
    "--consequent",
    multiple=True,
    metavar="ITEM",
    help="Only rules that predict this, or with COL= any of a column; repeatable.",
)
@click.option(
    "--min-support",
    type=float,
    metavar="N",
    help="Fewest rows, or below 1 their share.  [default: under lift and confidence, 0.001 and at least 10]",
)
@click.option(
    "--min-confidence",
    type=float,
    metavar="X",
    help="Least share of the antecedent's rows with the consequent.  "
    "[default: 0, or 0.5 under --sort support with no --consequent]",
)
@click.option("--min-lift", default=1.0, metavar="X", help="Least ratio of that to its share of all.  [default: 1]")
@flags.question("rules")
def rules(
    n: int | None,
    contains: tuple[str, ...],
    sort: str,
    consequent: tuple[str, ...],
    min_support: float | None,
    min_confidence: float | None,
    min_lift: float,
    **given: Any,
) -> None:
    """List the best association rules that pass.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.rule_filters import DEFAULT_CONFIDENCE, RuleFilter
    from rps_spark.answers.rules import rules_answer
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request
    from rps_spark.options.checks import item_list

    request = parse_request(given)
    count = flags.result_count(n, request.destinations.top, _DEFAULT_COUNT)
    wanted = RuleFilter(
        DEFAULT_CONFIDENCE if min_confidence is None else min_confidence,
        min_lift,
        item_list(contains, "contains"),
        sort,
        item_list(consequent, "consequent"),
        min_support,
        one_way=request.destinations.prints,
    )
    with CommandOpener(request).keeping_rejected() as opener:
        answer = rules_answer(opener, request.inputs, count, wanted, request.keywords)
    results.deliver_answer(answer, "rule", request, opener.spark)
