"""`rps top`"""

from typing import Any

import click

from rps_spark.cli import options


@click.command(cls=options.Command, epilog="\b\nExample:\n  rps top groceries.csv -n 10 --min-norm 2 --contains yogurt")
@options.together(options.source, options.count("patterns", 20), options.contains("patterns"))
@click.option("--closed", is_flag=True, help="Leave out a pattern if a longer one has the same support.")
@options.question("top")
def top(**given: Any) -> None:
    """List the patterns of highest support, or of highest utility if the rows have utilities.

    SOURCE is input, which gives the exact answer, or a state, which gives estimates from its kept rows at once.
    """
    from rps_spark.answers.top import find_top
    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.cli.stored import opened_sources
    from rps_spark.options.checks import item_list

    invocation = Invocation(given)
    contains = item_list(given["contains"], "contains")
    with opened_sources([invocation.inputs], invocation) as ((source,), checked):
        answer = find_top(source, checked, invocation.count(20), contains, given["closed"])
    results.deliver_answer(answer, "patterns", invocation)
