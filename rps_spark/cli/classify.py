"""`rps classify`"""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import click
from click import option

from rps_spark.cli import flags
from rps_spark.errors import InputError, log
from rps_spark.learn.extra import require
from rps_spark.learn.plan import Plan, is_law_open, with_feature_law
from rps_spark.phrases import counted

if TYPE_CHECKING:
    from rps_spark.answers.lazy_spark import LazySpark
    from rps_spark.cli.destinations import Destinations
    from rps_spark.cli.request import Request
    from rps_spark.learn.learner import Learner
    from rps_spark.sampling.sample import Sample

_NONE_SCORED = "no batch was scored: that needs labelled rows after those learnt from."


@dataclass(frozen=True)
class _Training:
    """The flags that say which model learns, when, and what it is measured against."""

    model: str | None
    learn: int | None
    predict: int | None
    prequential: bool
    shuffle: bool | None
    baselines: bool

    @property
    def plan_changes(self) -> dict[str, Any]:
        """The fields of a `Plan` that were given. A stream keeps its stored values of the others."""
        changes: dict[str, Any] = {}
        if self.model:
            changes["model"] = self.model
        if self.prequential or self.learn is not None or self.predict is not None:
            changes["learn"] = self.learn
            changes["predict"] = self.predict
        return changes


class _Trained(NamedTuple):
    """What a run ends with, whether it was a stream or not."""

    sample: "Sample"
    learner: "Learner"
    baselines: dict[str, float] | None = None
    is_published: bool = False
    """Whether a stream's last batch has written the patterns already."""


@click.command(
    cls=flags.Command,
    epilog="\b\nExample:\n  rps classify Reuters8.num --learn 2 --predict 52 --baselines --plot accuracy.png",
)
@flags.inputs
@option("--model", metavar="NAME", help="huber, or the paper's mnb, perceptron, pac, sgd or mlp.  [default: huber]")
@option("--learn", type=int, metavar="N", help="With --predict, learn from N batches at a time.")
@option(
    "--predict",
    type=int,
    metavar="N",
    help="After each turn of --learn, only predict N batches, unless drift or a new label shows.",
)
@option("--prequential", is_flag=True, help="Predict every batch, then learn from it.  [default: on]")
@option(
    "--shuffle/--no-shuffle",
    default=None,
    help="Take the rows in random order, held in memory; or in their own, even if sorted by class.",
)
@option("--baselines", is_flag=True, help="Also score seven offline classifiers on a 50/50 split.")
@option("--plot", metavar="FILE", help="Draw accuracy by batch, as .png, .svg or .pdf.")
@option(
    "--predictions",
    metavar="PATH",
    help="Each row's prediction and probabilities as JSON Lines; with --state, a folder.",
)
@option("--state", metavar="DIR", help="Follow INPUT as a stream, and keep the reservoir and the model here.")
@flags.together(flags.pace, flags.from_table("classify"), flags.rejected, flags.outputs)
@flags.together(flags.engine, flags.common)
def classify(**given: Any) -> None:
    """Classify labelled rows online, by the sampled patterns that they contain.

    A line starts with its label, or with ? if it has none; a table has a column 'label'. A batch is 1,000
    rows or a tenth of a small input unless --batch-size says otherwise, or with --state a micro-batch. Unless you give
    a measure, a norm or a gap, it finds out which lengths and gaps of patterns help.
    """
    require("sklearn", "river")

    from rps_spark.cli.plots import plot_format
    from rps_spark.cli.request import lazy_spark, parse_request
    from rps_spark.learn.learner import Learner

    is_stream = bool(given["state"])
    request = parse_request(given | {"labeled": True}, is_stream)
    spark = lazy_spark(request)
    training = flags.from_flags(_Training, given)
    if request.destinations.plot:
        plot_format(request.destinations.plot)
    _check_combinations(training, request)
    learner = Learner.new(Plan(**training.plan_changes), is_law_open(request.keywords))
    train = _train_on_stream if is_stream else _train_once
    _deliver(train(learner, training, request, spark), request.destinations, spark)


def _check_combinations(training: _Training, request: "Request") -> None:
    """Refuse flags that do not go together."""
    if training.prequential and (training.learn or training.predict):
        raise InputError(
            "--prequential learns from every batch, so it takes no --learn or --predict. Drop one of them."
        )
    if not request.destinations.state:
        if stream_flags := request.pace.given_flags:
            raise InputError(f"{stream_flags[0]} is for a stream. Add --state DIR, or drop it.")
    elif training.shuffle or training.baselines:
        name = "--shuffle" if training.shuffle else "--baselines"
        raise InputError(f"{name} needs all the rows at once, and --state makes this a stream. Drop one of them.")
    elif request.engine.forbids_spark:
        raise InputError("--state makes this a stream, which runs on Spark. Drop --engine local.")


def _train_once(learner: "Learner", training: _Training, request: "Request", spark: "LazySpark") -> _Trained:
    """Run bounded input through the learner."""
    from rps_spark.cli import results
    from rps_spark.cli.opener import CommandOpener
    from rps_spark.learn.evaluation import evaluate
    from rps_spark.tasks.options import make_options
    from rps_spark.writing.outputs import check_writable

    predictions = request.destinations.predictions
    check_writable("predictions", predictions)
    # The evaluation cuts the batches, so the sampler is given no batch size.
    batch_size = make_options({"batch_size": request.keywords.get("batch_size")}).settings.batch_size
    options = make_options(with_feature_law({**request.keywords, "batch_size": None}))
    engine = CommandOpener(request, spark).engine(request.inputs, options)
    writing = results.spooled(predictions, spark, request.inputs) if predictions else nullcontext()
    with results.keeping_rejected(request.destinations, spark) as on_skipped, writing as write:
        sample, baselines = evaluate(
            engine,
            learner,
            batch_size,
            shuffle=training.shuffle,
            with_baselines=training.baselines,
            write=write,
            on_skipped=on_skipped,
        )
    outputs = request.destinations.outputs
    has_other_use = predictions or baselines or outputs.output
    if not has_other_use and learner.labels and learner.summary(sample)["average_accuracy"] is None:
        raise InputError(f"{_NONE_SCORED} Lower --batch-size or --learn.")
    return _Trained(sample, learner, baselines)


def _train_on_stream(untrained: "Learner", training: _Training, request: "Request", spark: "LazySpark") -> _Trained:
    """Follow the input as a stream, whose state holds the learner."""
    from rps_spark.cli.streaming import run_stream
    from rps_spark.learn import storage
    from rps_spark.spark.streaming.classifier import ClassifyingSink

    make_sink = partial(
        ClassifyingSink,
        plan_changes=training.plan_changes,
        predictions=request.destinations.predictions,
        is_law_open=is_law_open(request.keywords),
    )
    snapshot, is_published, _ = run_stream(request, spark, make_sink, with_feature_law(request.keywords))
    learner = storage.decode(snapshot.model) if snapshot.model else untrained
    return _Trained(snapshot.sample, learner, is_published=is_published)


def _deliver(trained: _Trained, destinations: "Destinations", spark: "LazySpark") -> None:
    """Draw the plot, print the accuracies, and write the patterns and the summary."""
    from rps_spark.cli import results
    from rps_spark.cli.plots import plot_format
    from rps_spark.storage.folder import write_file
    from rps_spark.writing.outputs import STANDARD_OUTPUT
    from rps_spark.writing.pattern_table import tabulate
    from rps_spark.writing.terminal import accuracy_text

    summary = _summarize(trained)
    outputs = destinations.outputs
    if destinations.plot:
        from rps_spark.writing.report.accuracy_plot import accuracy_plot

        image = accuracy_plot(summary, plot_format(destinations.plot))
        write_file(destinations.plot, [image], spark.open_folder)
    if STANDARD_OUTPUT not in (outputs.output, outputs.summary):
        click.echo(accuracy_text(summary, destinations.top or results.DEFAULT_TOP), nl=False)
    log.info(
        "%s in %s, with %s such as %s (seed %d)",
        counted(summary["rows"], "row"),
        counted(summary["batches"], "batch", "batches"),
        counted(len(summary["labels"]), "label"),
        ", ".join(map(repr, summary["labels"][:3])),
        summary["seed"],
    )
    if outputs.output:
        results.deliver_patterns(tabulate(trained.sample), destinations, spark, is_published=trained.is_published)
    results.deliver_summary(summary, destinations, spark)


def _summarize(trained: _Trained) -> dict[str, Any]:
    """Log what to beware of, and return the run's summary."""
    from rps_spark.cli import results
    from rps_spark.sampling.advice import long_rows_dominate

    advice = trained.sample.tally.change_warnings() + long_rows_dominate(trained.sample)
    results.log_warnings(advice)
    summary = trained.sample.summary() | trained.learner.summary(trained.sample)
    if trained.baselines:
        summary["baselines"] = trained.baselines
    # Those about the labels have been logged as they arose.
    if not trained.learner.label_warnings():
        results.log_warnings(trained.learner.warnings())
    summary["warnings"] = advice + trained.learner.warnings()
    if summary["labels"] and not summary["features"]:
        log.warning("nothing was learnt, since no labelled row has a pattern. Check that the rows have items.")
    elif summary["average_accuracy"] is None:
        log.warning(_NONE_SCORED)
    return summary
