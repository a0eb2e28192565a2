"""Whole processes of both engines by input size, with a plot."""

import subprocess
import sys

from benchmarks.measuring import WORK, kddcup99, repeated, row, seconds, split_lines, table

MILLIONS = (1, 10, 50)


def run() -> None:
    from matplotlib.figure import Figure

    def process(engine: str, millions: int) -> float:
        arguments = [
            "sample",
            repeated(kddcup99(), millions),
            "--max-norm",
            "inf",
            "--engine",
            engine,
            "-o",
            WORK / "patterns.jsonl",
        ]
        return seconds(
            lambda: subprocess.run([sys.executable, "-m", "rps_spark", *arguments], check=True, capture_output=True)
        )

    table("kddcup99 repeated, whole process (s)", *(f"{millions} million rows" for millions in MILLIONS))
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for engine, label in (("spark", "Spark engine, embedded"), ("local", "in-process engine")):
        times = [process(engine, millions) for millions in MILLIONS]
        row(label, *times)
        axes.plot(MILLIONS, times, marker="o", label=label)
    per_million = min(seconds(split_lines(kddcup99())) for _ in range(3))
    axes.plot(
        MILLIONS,
        [per_million * size for size in MILLIONS],
        "--",
        color="grey",
        label="only splitting lines in Python (scaled)",
    )
    axes.set(xlabel="million rows (kddcup99 repeated)", ylabel="seconds, start-up included", ylim=0, xlim=0)
    axes.legend(frameon=False)
    figure.savefig(WORK / "engines.png", dpi=110)
    print(f"\nThe plot is {WORK / 'engines.png'}")
