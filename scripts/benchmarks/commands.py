"""Each question's time and peak memory, on some rows and on ten times as many."""

import json
import os
import subprocess
import sys
from contextlib import redirect_stdout

from benchmarks.growth import peak_megabytes
from benchmarks.measuring import WORK, kddcup99, last_json_line, public, repeated, row, rps, seconds, table, unpacked

_ADULT = "--columns all --label-col income"
COMMANDS = {
    "top": ("kddcup99", "top {input} -n 100 --min-norm 2"),
    "rules": ("kddcup99", "rules {input}"),
    "compare": ("adult", f"compare {{input}} {_ADULT} --value >50K"),
    "outliers": ("adult", "outliers {state} {input}"),
    "classify": ("adult", f"classify {{input}} {_ADULT} --batch-size 20000"),
}
_STATE = WORK / "adult-state"


def _measure_here(name: str, times: int) -> tuple[float, float]:
    data, command = COMMANDS[name]
    file = kddcup99() if data == "kddcup99" else unpacked(public("plain/adult.csv.gz"), "adult.csv")

    def once(copies: int) -> None:
        words = (word.format(input=repeated(file, copies), state=_STATE) for word in command.split())
        with redirect_stdout(None):
            rps(*words, "--output", WORK / "answer.jsonl")

    once(1)
    return seconds(lambda: once(times)), peak_megabytes(os.getpid())


def run() -> None:
    if not _STATE.exists():
        rps("sample", public("plain/adult.csv.gz"), *_ADULT.split(), "--state", _STATE, "-o", WORK / "answer.jsonl")
    table("Command", "Input", "Time (s)", "At ten times the rows", "Memory (MB)", "At ten times the rows")
    for name, (data, _) in COMMANDS.items():
        small, large = (
            last_json_line(subprocess.check_output([sys.executable, "-m", __name__, name, times], text=True))
            for times in ("2", "20")
        )
        row(f"`rps {name}`", f"{data} twice", small[0], large[0], round(small[1]), round(large[1]))


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], int(sys.argv[2]))))
