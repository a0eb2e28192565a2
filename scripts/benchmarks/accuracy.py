"""Online accuracy of every model, and of the offline references, as the mean of five seeds."""

import io
import json
import statistics
from contextlib import redirect_stdout

from benchmarks.measuring import PAPER_LAW, WORK, in_turn, public, ratio_row, ratio_table, row, rps, split_lines, table
from rps_spark.learn.models import MODELS

SCHEDULE = "--learn 2 --predict 52"
CASES = {
    "Reuters8, 2 + 52": ("Reuters8.num", f"{PAPER_LAW} {SCHEDULE}"),
    "Reuters8": ("Reuters8.num", PAPER_LAW),
    "webkb, 2 + 52": ("webkb.num", f"{PAPER_LAW} {SCHEDULE}"),
    "question": ("question.txt", "--format tokens --shuffle --batch-size 250"),
    "unix": ("unix.txt", "--format tokens --shuffle"),
    "aslbu": ("aslbu.txt", "--format tokens --shuffle --batch-size 100"),
}


def _summary(file: str, options: str) -> dict:
    with redirect_stdout(io.StringIO()):
        rps("classify", public(f"labeled/{file}"), *options.split(), "--summary", WORK / "summary.json")
    return json.loads((WORK / "summary.json").read_text())


def _seeds(file: str, options: str) -> list[dict]:
    return [_summary(file, f"{options} --seed {seed}") for seed in range(1, 6)]


def _mean(values: list[float]) -> str:
    return f"{statistics.mean(values):.3f}"


def run() -> None:
    table("Model", *CASES)
    for model in MODELS:
        runs = (_seeds(file, f"{options} --model {model}") for file, options in CASES.values())
        row(f"`{model}`", *(_mean([summary["average_accuracy"] for summary in seeds]) for seeds in runs))
    offline = [_seeds(file, f"{options} --baselines") for file, options in CASES.values()]
    for name in offline[0][0]["baselines"]:
        row(f"offline {name}", *(_mean([summary["baselines"][name] for summary in seeds]) for seeds in offline))
    row(
        "batches learnt from",
        *(
            f"{statistics.mean(len(s['learning_batches']) for s in seeds):.1f} of {seeds[0]['batches']}"
            for seeds in offline
        ),
    )
    papers = _seeds("Reuters8.num", f"{PAPER_LAW} {SCHEDULE} --model mnb --damping 0.1")
    print(
        f"\nReuters8, `--model mnb --damping 0.1 {SCHEDULE}`:",
        _mean([summary["average_accuracy"] for summary in papers]),
    )


def speed() -> None:
    ratio_table()
    for name, options in (("2 + 52", SCHEDULE), ("prequential", "")):
        result = in_turn(
            lambda options=options: _summary("Reuters8.num", f"{PAPER_LAW} {options} --seed 1"),
            split_lines(public("labeled/Reuters8.num")),
            rounds=7,
        )
        ratio_row(f"`rps classify`, Reuters8, {name}", result, 20)
