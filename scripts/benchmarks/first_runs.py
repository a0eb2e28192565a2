"""What a new user waits for: the quick start in a fresh clone, and the first commands."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import ROOT, WORK, medians, public, ratio_row, ratio_table, seconds

_ROUNDS = 3


def _run(*command: object) -> None:
    # The clone must use its own source, and compile its own kernels.
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=variables | {"PYTHON": sys.executable})


def _forget_kernels(clone: Path) -> None:
    for path in (clone / "rps_spark").rglob("*.nb[ic]"):
        path.unlink()


def run() -> None:
    commands = {
        "`rps top`, itemsets": ("top", public("itemsets/retail.txt")),
        "`rps top`, a plain table": ("top", public("plain/telco-churn.csv"), "--columns", "all"),
        "`rps rules`, itemsets": ("rules", public("itemsets/retail.txt")),
        "`rps sample`, itemsets": ("sample", public("itemsets/retail.txt")),
        "`rps sample`, sequences": ("sample", public("sequences/BMS1.txt")),
    }
    ratio_table()
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        clone = Path(folder)
        _run("git", "clone", ROOT, clone)
        installing = seconds(partial(_run, clone / "scripts/setup"))
        running = seconds(partial(_run, clone / "scripts/quickstart"))
        ratio_row("`scripts/quickstart`, beside its install", medians([(installing + running, installing)]))
        for name, command in commands.items():
            work = partial(_run, clone / ".venv/bin/rps", *command)
            pairs = []
            for _ in range(_ROUNDS):
                _forget_kernels(clone)
                pairs.append((seconds(work), seconds(work)))
            ratio_row(f"The first {name}, beside the second", medians(pairs))
