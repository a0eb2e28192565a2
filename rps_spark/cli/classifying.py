"""What `rps classify` does, on bounded input or as a stream."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import click

from rps_spark.cli import results
from rps_spark.cli.console import log
from rps_spark.cli.invocation import Invocation
from rps_spark.errors import InputError, StateError
from rps_spark.learn import storage
from rps_spark.learn.evaluation import BATCH_SIZE, evaluate
from rps_spark.learn.labelled_rows import Rows
from rps_spark.learn.learner import Learner
from rps_spark.learn.plan import Plan, with_feature_law
from rps_spark.local import engine as local
from rps_spark.sampling.advice import one_row_dominates
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Job, make_job
from rps_spark.writing.folders import write_file
from rps_spark.writing.outputs import STANDARD_OUTPUT, check_writable
from rps_spark.writing.pattern_table import tabulate
from rps_spark.writing.terminal import accuracy_text

_PLOT_FORMATS = ("png", "svg", "pdf")


def run_classifier(invocation: Invocation) -> None:
    given = invocation.given
    plot_format = os.path.splitext(given["plot"] or "")[1][1:].lower()
    if given["plot"] and plot_format not in _PLOT_FORMATS:
        raise InputError(f"--plot {given['plot']}: its format cannot be told. End it in .png, .svg or .pdf.")
    check_writable("--plot", given["plot"])
    if given["prequential"] and (given["learn"] or given["predict"]):
        raise InputError(
            "--prequential learns from every batch, so it takes no --learn or --predict. Drop one of them."
        )
    Learner(_plan(given, Plan()))
    invocation.options["labeled"] = True
    sample, learner, extra = _streaming(invocation) if given["state"] else _bounded(invocation)

    summary = sample.summary() | learner.summary() | extra | {"warnings": one_row_dominates(sample)}
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    if summary["average_accuracy"] is None:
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


def _plan(given: Mapping[str, Any], stored: Plan) -> Plan:
    durations = (given["learn"], given["predict"])
    is_given = given["prequential"] or durations != (None, None)
    return Plan(given["model"] or stored.model, *(durations if is_given else (stored.learn, stored.predict)))


def _bounded(invocation: Invocation) -> tuple[Sample, Learner, dict[str, Any]]:
    given = invocation.given
    for name in ("available_now", "trigger", "max_files_per_trigger"):
        if given[name]:
            raise InputError(f"--{name.replace('_', '-')} is for a stream. Add --state DIR, or drop it.")
    check_writable("--predictions", given["predictions"])
    batch_size = make_job({"batch_size": given["batch_size"]}).settings.batch_size or BATCH_SIZE
    job, learner = make_job(with_feature_law({**invocation.options, "batch_size": None})), Learner(_plan(given, Plan()))
    extra: dict[str, Any] = {}
    with results.keeping_rejected(invocation) as keep, ExitStack() as stack:
        job, parts = _read(invocation, job, keep)
        if given["baselines"]:
            from rps_spark.learn.baselines import baselines

            parts = list(parts)
            extra["baselines"] = baselines(Rows.joined([rows for rows, _ in parts]), job.settings.seed)
        write = stack.enter_context(results.spooled(given["predictions"], invocation)) if given["predictions"] else None
        sample = evaluate(parts, job, learner, batch_size, bool(given["shuffle"]), write)
    if len(learner.labels) > max(sample.tally.rows / 2, 10):
        log.warning("most rows have a label of their own. Check that each line starts with its class.")
    return sample, learner, extra


def _read(invocation: Invocation, job: Job, keep: local.Keep) -> tuple[Job, Iterable[tuple[Rows, Tally]]]:
    if local_input := invocation.local_files(job.reading):
        job = replace(job, reading=local_input[1])
        taken = results.counted(local.take_chunks(local.read_files(*local_input), job, keep))
        return job, ((Rows.of(rows), rows.tally) for rows in taken)
    from rps_spark.spark.streaming.classifier import rows_in_order

    if (source := invocation.bounded_source(job.reading)) is None:
        return job, []
    job = replace(job, reading=source.reading)
    return job, rows_in_order(source, job, keep)


def _streaming(invocation: Invocation) -> tuple[Sample, Learner, dict[str, Any]]:
    from rps_spark.cli.following import follow
    from rps_spark.spark.hadoop import spark_location
    from rps_spark.spark.streaming.classifier import ClassifyingStep

    given = invocation.given
    for name in ("shuffle", "baselines"):
        if given[name]:
            raise InputError(f"--{name} needs all the rows at once, and --state makes this a stream. Drop one of them.")
    if given["engine"] == "local":
        raise InputError("--state makes this a stream, which runs on Spark. Drop --engine local.")

    def make_step(state: str, snapshot: Snapshot, *others: Any) -> ClassifyingStep:
        learner = storage.decode(snapshot.model) if snapshot.model else None
        if learner and not all(isinstance(label, str) for label in learner.labels):
            raise StateError(
                f"{given['state']} was trained on labels that are not text, as a stream's are. Use a new --state."
            )
        stored = learner.plan if learner else None
        plan = _plan(given, stored or Plan())
        if stored and plan != stored:
            raise StateError(
                f"{given['state']} holds a classifier with {asdict(stored)}. "
                "Leave --model, --learn and --predict out to keep those, or use a new --state."
            )
        predictions = given["predictions"] and spark_location(given["predictions"]).rstrip("/")
        return ClassifyingStep(state, snapshot, *others, plan=plan, predictions=predictions)  # type: ignore[misc]

    snapshot = follow(invocation, make_step, first_options=with_feature_law(invocation.options))
    return snapshot.sample, storage.decode(snapshot.model) if snapshot.model else Learner(_plan(given, Plan())), {}
