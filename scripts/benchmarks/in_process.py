"""The in-process engine against splitting lines in Python, and a whole process against its imports."""

import subprocess
import sys

from benchmarks.measuring import (
    PAPER_LAW,
    WORK,
    in_turn,
    kddcup99,
    public,
    ratio_row,
    ratio_table,
    sample,
    split_lines,
)


def ratios() -> None:
    sequences = f"-k 5000 {PAPER_LAW} --damping 0.1"
    cases = [
        ("kddcup99, no norm limit", kddcup99(), "--max-norm inf", 0.25),
        ("kddcup99, no norm limit, damping 0.5", kddcup99(), "--max-norm inf --damping 0.5", 0.25),
        ("Reuters8", public("labeled/Reuters8.num"), f"--labeled {sequences}", 1.5),
        ("webkb", public("labeled/webkb.num"), f"--labeled {sequences}", 1.5),
        ("Retail2023", public("sequences/Retail2023.num"), sequences, 4),
        ("ecommerce", public("utilities/ecommerce.num"), "--measure hui --max-norm 10", 5),
    ]
    ratio_table()
    for name, path, options, target in cases:
        ratio_row(name, in_turn(sample(path, f"{options} --batch-size 1000"), split_lines(path), rounds=15), target)


def startup() -> None:
    def process(*arguments: object) -> None:
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)

    def imports() -> None:
        process("-c", "import click, numba, numpy, pandas, pyarrow.compute, scipy.special, tqdm")

    small = public("itemsets/sample_fpgrowth.txt")
    ratio_table()
    ours = in_turn(
        lambda: process("-m", "rps_spark", "sample", small, "-o", WORK / "patterns.jsonl"), imports, rounds=11
    )
    ratio_row("`rps sample` on six rows", ours, 1.5)
    ratio_row("`rps --help`", in_turn(lambda: process("-m", "rps_spark", "--help"), imports, rounds=5), 1.5)
