"""The in-process engine against splitting lines in Python, and a whole process against its imports."""

import json
import random
import string
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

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


def respelled_kddcup99(as_words: bool) -> Path:
    """kddcup99 with each line's ids shuffled, and if need be written as words of 4 to 12 letters."""
    path = WORK / f"kddcup99-{'words' if as_words else 'shuffled'}.txt"
    if not path.exists():
        rng = random.Random(1)
        word_for = defaultdict(lambda: "".join(rng.choices(string.ascii_lowercase, k=rng.randint(4, 12))))
        with kddcup99().open() as lines, path.open("w") as written:
            for line in lines:
                items = [word_for[item] for item in line.split()] if as_words else line.split()
                rng.shuffle(items)
                print(*items, file=written)
    return path


def ratios() -> None:
    in_batches = "--max-norm inf --batch-size 1000"
    sequences = f"-k 5000 {PAPER_LAW} --damping 0.1 --batch-size 1000"
    cases = [
        ("kddcup99, default options", kddcup99(), ""),
        ("kddcup99, no norm limit", kddcup99(), in_batches),
        ("the same with ids in any order", respelled_kddcup99(as_words=False), in_batches),
        ("the same with words for ids", respelled_kddcup99(as_words=True), in_batches),
        ("kddcup99, no norm limit, damping 0.5", kddcup99(), f"{in_batches} --damping 0.5"),
        ("Reuters8", public("labeled/Reuters8.num"), f"--labeled {sequences}"),
        ("webkb", public("labeled/webkb.num"), f"--labeled {sequences}"),
        ("Retail2023", public("sequences/Retail2023.num"), sequences),
        ("ecommerce", public("utilities/ecommerce.num"), "--measure hui --max-norm 10 --batch-size 1000"),
    ]
    ratio_table()
    for name, path, options in cases:
        ratio_row(name, in_turn(sample(path, options), split_lines(path), rounds=9))


def startup() -> None:
    def process(*arguments: object) -> None:
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)

    def imports() -> None:
        process("-c", "import click, numba, numpy, pandas, pyarrow.compute, scipy.special, tqdm")

    small = public("itemsets/sample_fpgrowth.txt")
    ratio_table()
    ours = in_turn(
        lambda: process("-m", "rps_spark", "sample", small, "-o", WORK / "patterns.jsonl"), imports, rounds=7
    )
    ratio_row("`rps sample` on six rows", ours)
    ratio_row("`rps --help`", in_turn(lambda: process("-m", "rps_spark", "--help"), imports, rounds=5))


def _json_file(name: str, record: Callable[[int, dict[str, float]], object]) -> Path:
    """ecommerce ten times over, with each row as `record` writes it."""
    path = WORK / f"ecommerce-{name}.jsonl"
    if not path.exists():
        lines = public("utilities/ecommerce.num").read_text().splitlines()
        rows = [{item: float(amount) for item, amount in (pair.split(":") for pair in line.split())} for line in lines]
        path.write_text("".join(json.dumps(record(*numbered)) + "\n" for numbered in enumerate(rows * 10)))
    return path


def json_forms() -> None:
    def mixed(number: int, row: dict[str, float]) -> object:
        forms = ({"items": [*row]}, [*row], {"id": number, "Items": [*row], "shop": {"open": True}})
        return forms[number % len(forms)]

    cases = {
        "Utilities as objects": (
            _json_file("objects", lambda _, row: {"utilities": row}),
            _json_file("arrays", lambda _, row: {"items": [*row], "utilities": [*row.values()]}),
        ),
        "Mixed records": (_json_file("mixed", mixed), _json_file("items", lambda _, row: {"items": [*row]})),
    }
    ratio_table()
    for name, (path, uniform) in cases.items():
        ratio_row(name, in_turn(sample(path, ""), sample(uniform, ""), rounds=7))
