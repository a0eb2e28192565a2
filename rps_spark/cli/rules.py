"""`rps rules`"""

from typing import Any

import click

from rps_spark.cli import options


@click.command(cls=options.Command, epilog="\b\nExample:\n  rps rules groceries.csv --min-confidence 0.6 --min-lift 2")
@options.together(options.source, options.count("rules", 20), options.contains("rules"))
@click.option(
    "--min-confidence",
    default=0.5,
    metavar="X",
    help="Least share of the antecedent's rows that have the consequent.  [default: 0.5]",
)
@click.option("--min-lift", default=1.0, metavar="X", help="Least ratio of that to its share of all.  [default: 1]")
@options.question("rules")
def rules(**given: Any) -> None:
    """List the association rules of highest support that pass.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.rules import RuleFilter, find_rules, rule_options
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import opened_sources
    from rps_spark.options.checks import item_list

    invocation = Invocation(given)
    wanted = RuleFilter(given["min_confidence"], given["min_lift"], item_list(given["contains"], "contains"))
    with opened_sources([invocation.inputs], invocation, rule_options) as ((source,), checked):
        answer = find_rules(source, checked, invocation.count(20), wanted)
    results.deliver_answer(answer, "rules", invocation)
