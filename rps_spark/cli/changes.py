"""`rps changes`"""

from typing import TYPE_CHECKING, Any

import click

from rps_spark.cli import flags
from rps_spark.errors import Changed, log
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.answers.changes import Watch

watching = flags.together(
    flags.count("changes in a period, at most,", 5),
    click.option(
        "--false-alarms", type=float, metavar="X", help="The share of ordinary periods with a finding.  [default: 0.02]"
    ),
    click.option("--metric", metavar="SQL", help="Watch mean(x), sum(x) or sum(x) / sum(y), in place of the rows."),
    click.option("--fail-on-change", is_flag=True, help="End with status 3 if there is a finding."),
)


def watch_in(given: dict[str, Any]) -> "Watch":
    """Check the flags of `watching`."""
    from rps_spark.answers.changes import Watch

    return Watch(**{name: given[name] for name in ("n", "false_alarms", "metric") if given[name] is not None})


def fail_on_change(count: int, given: dict[str, Any]) -> None:
    if count and given["fail_on_change"]:
        raise Changed(f"{counted(count, 'change was', 'changes were')} found, and --fail-on-change was given.")


@click.command(cls=flags.Command, epilog="\b\nExample:\n  rps changes state/ --last 1d --fail-on-change")
@flags.together(flags.sources, watching, flags.question("changes"))
def changes(**given: Any) -> None:
    """Say what has changed in each period, and since when, by the periods before it.

    SOURCE is a state with periods, or input with times, whose --period is by default a day. --from, --to and --last
    choose the periods to report on.
    """
    from rps_spark.answers.changes import changes_of
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.cli.request import parse_request
    from rps_spark.writing.changes import for_people, judging_text

    request = parse_request(given)
    with CommandOpener(request).keeping_rejected() as opener:
        found = changes_of(opener, request.inputs, watch_in(given), request.keywords)
    answer = found.answer
    if request.destinations.prints:
        answer = answer._replace(table=for_people(answer.table, found.periods, found.histories))
    log.info("%s", judging_text(answer.summary))
    results.deliver_answer(answer, "change", request, opener.spark)
    fail_on_change(len(answer.table), given)
