"""`rps classify`"""

from typing import Any

import click
from click import option

from rps_spark.cli import options


@click.command(
    epilog="\b\nExample:\n  rps classify Reuters8.num --learn 2 --predict 52 --baselines --plot accuracy.png"
)
@options.inputs
@option("--model", metavar="NAME", help="huber, or the paper's mnb, perceptron, pac, sgd or mlp.  [default: huber]")
@option("--learn", type=int, metavar="N", help="Learn from N batches ...")
@option("--predict", type=int, metavar="N", help="... then only predict N, unless drift or a new label shows.")
@options.switch("--prequential", "Predict every batch, then learn from it.  [default]")
@options.switch("--shuffle", "Take the rows in random order; they are held in memory.")
@options.switch("--baselines", "Also score six offline classifiers on a 50/50 split.")
@option("--plot", metavar="FILE", help="Draw accuracy by batch, as .png, .svg or .pdf.")
@option("--predictions", metavar="PATH", help="Every row's prediction as JSON Lines; with --state, a folder.")
@option("--state", metavar="DIR", help="Follow INPUT as a stream, and keep the reservoir and the model here.")
@options.together(options.streaming, options.law, options.reading, options.rejected, options.outputs)
@options.together(options.engine, options.common)
def classify(**given: Any) -> None:
    """Classify labelled rows online, by the sampled patterns that they contain.

    A line starts with its label, or with ? if it has none; a table has a column 'label'. A batch is 1,000
    rows unless --batch-size says otherwise, or with --state a micro-batch. Unless --measure is given, it is
    decay with --alpha 0.001.
    """
    from rps_spark.learn.extra import require

    require("sklearn", "river", *(["matplotlib"] if given["plot"] else []))

    from rps_spark.cli.classifying import run_classifier
    from rps_spark.cli.invocation import Invocation

    run_classifier(Invocation(given))
