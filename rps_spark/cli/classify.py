"""`rps classify`"""

import os
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import click
from click import option

from rps_spark.cli import options
from rps_spark.errors import InputError, log
from rps_spark.learn.extra import require
from rps_spark.learn.plan import Plan, is_law_open, with_feature_law
from rps_spark.option_names import flag

if TYPE_CHECKING:
    from rps_spark.cli.invocation import Invocation
    from rps_spark.learn.learner import Learner
    from rps_spark.sampling.sample import Sample


@click.command(
    cls=options.Command,
    epilog="\b\nExample:\n  rps classify Reuters8.num --learn 2 --predict 52 --baselines --plot accuracy.png",
)
@options.inputs
@option("--model", metavar="NAME", help="huber, or the paper's mnb, perceptron, pac, sgd or mlp.  [default: huber]")
@option("--learn", type=int, metavar="N", help="Learn from N batches ...")
@option("--predict", type=int, metavar="N", help="... then only predict N, unless drift or a new label shows.")
@options.switch("--prequential", "Predict every batch, then learn from it.  [default]")
@options.switch("--shuffle", "Take the rows in random order; they are held in memory.")
@options.switch("--baselines", "Also score seven offline classifiers on a 50/50 split.")
@option("--plot", metavar="FILE", help="Draw accuracy by batch, as .png, .svg or .pdf.")
@option("--predictions", metavar="PATH", help="Every row's prediction as JSON Lines; with --state, a folder.")
@option("--state", metavar="DIR", help="Follow INPUT as a stream, and keep the reservoir and the model here.")
@options.together(options.streaming, options.shared("classify"), options.rejected, options.outputs)
@options.together(options.engine, options.common)
def classify(**given: Any) -> None:
    """Classify labelled rows online, by the sampled patterns that they contain.

    A line starts with its label, or with ? if it has none; a table has a column 'label'. A batch is 1,000
    rows unless --batch-size says otherwise, or with --state a micro-batch. Unless you give a measure, a norm or a
    gap, it finds out which lengths and gaps of patterns help.
    """
    plot_format = os.path.splitext(given["plot"] or "")[1][1:].lower()
    require("sklearn", "river", *(["matplotlib"] if given["plot"] else []))

    from rps_spark.cli import results
    from rps_spark.cli.invocation import Invocation
    from rps_spark.learn.learner import Learner
    from rps_spark.sampling.advice import long_rows_dominate
    from rps_spark.writing.folders import write_file
    from rps_spark.writing.outputs import STANDARD_OUTPUT, check_writable
    from rps_spark.writing.pattern_table import tabulate
    from rps_spark.writing.terminal import accuracy_text

    invocation = Invocation(given)
    invocation.keywords["labeled"] = True
    check_writable("plot", given["plot"])
    plan = _checked_plan(given, plot_format)
    learner = Learner.new(Plan(**plan), is_law_open(invocation.keywords))
    extra: dict[str, Any] = {}
    if given["state"]:
        sample, learner = _as_stream(invocation, learner, plan)
    else:
        sample, extra = _once(invocation, learner)
    for warning in (advice := long_rows_dominate(sample)):
        log.warning("%s", warning)
    summary = sample.summary() | learner.summary(sample) | extra | {"warnings": advice + learner.warnings()}
    if summary["labels"] and not summary["features"]:
        log.warning("nothing was learnt, since no labelled row has a pattern. Check that the rows have items.")
    elif summary["average_accuracy"] is None:
        log.warning("no batch was scored: that needs labelled rows after those learnt from. Lower --batch-size.")
    if given["plot"]:
        from rps_spark.writing.report.accuracy_plot import accuracy_plot

        write_file(given["plot"], [accuracy_plot(summary, plot_format)], invocation.opener)
    if STANDARD_OUTPUT not in (given["output"], given["summary"]):
        click.echo(accuracy_text(summary, given["top"] or results.TOP), nl=False)
    examples = ", ".join(map(repr, summary["labels"][:3]))
    counts = (f"{count:,}" for count in (summary["rows"], summary["batches"], len(summary["labels"])))
    log.info("%s rows in %s batches, with %s labels such as %s (seed %d)", *counts, examples, summary["seed"])
    if given["output"]:
        results.deliver(tabulate(sample), summary, invocation)
    else:
        results.deliver_summary(summary, invocation)


def _checked_plan(given: dict[str, Any], plot_format: str) -> dict[str, Any]:
    """What was given of a `Plan`, once options that do not go together have been refused."""
    if given["plot"] and plot_format not in ("png", "svg", "pdf"):
        raise InputError(f"--plot {given['plot']}: its format cannot be told. End it in .png, .svg or .pdf.")
    if given["prequential"] and (given["learn"] or given["predict"]):
        raise InputError(
            "--prequential learns from every batch, so it takes no --learn or --predict. Drop one of them."
        )
    for name in ("available_now", "trigger", "max_files_per_trigger"):
        if given[name] and not given["state"]:
            raise InputError(f"{flag(name)} is for a stream. Add --state DIR, or drop it.")
    for name in ("shuffle", "baselines"):
        if given[name] and given["state"]:
            raise InputError(f"--{name} needs all the rows at once, and --state makes this a stream. Drop one of them.")
    if given["state"] and given["engine"] == "local":
        raise InputError("--state makes this a stream, which runs on Spark. Drop --engine local.")
    has_durations = given["prequential"] or (given["learn"], given["predict"]) != (None, None)
    return {name: given[name] for name in ["model"] * bool(given["model"]) + ["learn", "predict"] * has_durations}


def _once(invocation: "Invocation", learner: "Learner") -> tuple["Sample", dict[str, Any]]:
    from rps_spark.cli import results
    from rps_spark.learn.evaluation import BATCH_SIZE, evaluate
    from rps_spark.tasks.options import make_options
    from rps_spark.writing.outputs import check_writable

    given = invocation.given
    check_writable("predictions", given["predictions"])
    batch_size = make_options({"batch_size": given["batch_size"]}).settings.batch_size or BATCH_SIZE
    engine = invocation.open_engine(make_options(with_feature_law({**invocation.keywords, "batch_size": None})))
    predictions = results.spooled(given["predictions"], invocation) if given["predictions"] else nullcontext()
    with results.keeping_rejected(invocation) as on_skipped, predictions as write:
        return evaluate(engine, learner, batch_size, given["shuffle"], given["baselines"], write, on_skipped)


def _as_stream(invocation: "Invocation", untrained: "Learner", plan: dict[str, Any]) -> tuple["Sample", "Learner"]:
    from rps_spark.cli.streaming import run_stream
    from rps_spark.learn import storage
    from rps_spark.spark.streaming.classifier import ClassifyingSink

    predictions, keywords = invocation.given["predictions"], invocation.keywords
    make_sink = partial(ClassifyingSink, plan_changes=plan, predictions=predictions, is_law_open=is_law_open(keywords))
    snapshot = run_stream(invocation, make_sink, with_feature_law(keywords))
    return snapshot.sample, storage.decode(snapshot.model) if snapshot.model else untrained
