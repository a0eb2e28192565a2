"""Online accuracy of the search, of fixed laws, of every model and of the offline references: means of five seeds."""

import gzip
import io
import json
import statistics
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import pandas as pd
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.measuring import PAPER_LAW, WORK, in_turn, public, ratio_row, ratio_table, row, rps, split_lines, table
from rps_spark.learn.models import MODELS

SCHEDULE, TOKENS = "--learn 2 --predict 52", "--format tokens --shuffle"
FILES = {
    "epitope": ("labeled/epitope.txt", f"{TOKENS} --batch-size 250"),
    "context": ("labeled/context.txt", f"{TOKENS} --batch-size 40"),
    "aslbu": ("labeled/aslbu.txt", f"{TOKENS} --batch-size 100"),
    "question": ("labeled/question.txt", f"{TOKENS} --batch-size 250"),
    "unix": ("labeled/unix.txt", TOKENS),
    "Reuters8": ("labeled/Reuters8.num", ""),
    "webkb": ("labeled/webkb.num", ""),
    "adult": ("plain/adult.csv.gz", "--columns all --label-col income --batch-size 5000"),
    "kddcup": (None, "--no-header --columns all --label-col c42 --shuffle --batch-size 5000"),
}
FIXED_LAWS = (
    "--measure decay --alpha 0.001",
    "--measure freq --max-norm 2",
    "--measure freq",
    "--measure freq --max-gap 0",
    "--measure freq --max-gap 2",
)
MODEL_CASES = {
    "Reuters8, 2 + 52": ("Reuters8", f"{PAPER_LAW} {SCHEDULE}"),
    "Reuters8": ("Reuters8", PAPER_LAW),
    "webkb, 2 + 52": ("webkb", f"{PAPER_LAW} {SCHEDULE}"),
    **{name: (name, "") for name in ("question", "unix", "aslbu")},
}


def _tenth_of_kddcup() -> Path:
    path = WORK / "kddcup-tenth.csv"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        lines = gzip.decompress(public("plain/kddcup.data_10_percent.gz").read_bytes()).splitlines(keepends=True)
        path.write_bytes(b"".join(lines[::10]))
    return path


def _summary(name: str, options: str) -> dict:
    file, reading = FILES[name]
    with redirect_stdout(io.StringIO()) as output:
        rps(
            "classify",
            public(file) if file else _tenth_of_kddcup(),
            *reading.split(),
            *options.split(),
            "--summary",
            "-",
        )
    return json.loads(output.getvalue())


def _mean(values: Iterable[float]) -> str:
    return f"{statistics.mean(values):.3f}"


def run() -> None:
    _tenth_of_kddcup()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:

        @cache
        def seeds(name: str, options: str) -> list[dict]:
            return list(pool.map(_summary, [name] * 5, [f"{options} --seed {seed}" for seed in range(1, 6)]))

        def accuracy(name: str, options: str) -> str:
            return _mean(summary["average_accuracy"] for summary in seeds(name, options))

        table("", *FILES)
        row("no law given", *(accuracy(name, "--baselines") for name in FILES))
        for law in FIXED_LAWS:
            row(
                f"`{law}`",
                *("" if "gap" in law and name in ("adult", "kddcup") else accuracy(name, law) for name in FILES),
            )
        for reference in seeds("epitope", "--baselines")[0]["baselines"]:
            scores = ((summary["baselines"][reference] for summary in seeds(name, "--baselines")) for name in FILES)
            row(f"offline {reference}", *map(_mean, scores))
        table("Model", *MODEL_CASES)
        for model in MODELS:
            row(f"`{model}`", *(accuracy(name, f"{options} --model {model}") for name, options in MODEL_CASES.values()))
        papers = f"--model mnb --damping 0.1 {SCHEDULE}"
        print(f"\nReuters8, `{papers}`:", accuracy("Reuters8", f"{PAPER_LAW} {papers}"))


def probabilities() -> None:
    """Print how well each model's probabilities rank the Telco customers, and how far their mean is off."""
    lines = WORK / "predictions.jsonl"
    reading = (public("plain/telco-churn.csv"), "--columns", "all", "--label-col", "Churn")
    table("Model", "AUC, least of five seeds", "AUC, mean", "Mean probability less the true rate, at worst")
    for model in MODELS:
        areas = []
        offsets = []
        for seed in range(1, 6):
            with redirect_stdout(io.StringIO()):
                rps("classify", *reading, "--model", model, "--seed", seed, "--predictions", lines)
            predicted = pd.read_json(lines, lines=True).dropna(subset="probability")
            churned = predicted["label"] == "Yes"
            chances = predicted["probabilities"].str["Yes"]
            areas.append(roc_auc_score(churned, chances))
            offsets.append(chances.mean() - churned.mean())
        row(f"`{model}`", f"{min(areas):.3f}", _mean(areas), f"{max(offsets, key=abs):+.3f}")


def speed() -> None:
    ratio_table()
    cases = {"the paper's law, 2 + 52": f"{PAPER_LAW} {SCHEDULE}", "the paper's law": PAPER_LAW, "no law given": ""}
    for name, options in cases.items():
        result = in_turn(
            lambda options=options: _summary("Reuters8", f"{options} --seed 1"),
            split_lines(public("labeled/Reuters8.num")),
            rounds=5,
        )
        ratio_row(f"`rps classify`, Reuters8, {name}", result)
