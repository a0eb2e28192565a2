"""Past a limit the answer is a refusal, within a cap on memory and processor time."""

import gzip
import subprocess
import sys

import pytest

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (200, 200))
from rps_spark.cli import main
sys.exit(main(sys.argv[1:]))
"""


def overlapping_steps(size):
    """Each step lacks one item of the last, so every subset of them is an intersection."""
    steps = [[item for item in range(size) if item != missing] for missing in range(size + 1)]
    return "".join(" ".join(map(str, step)) + " -1 " for step in steps) + "-2\n"


CASES = {
    "a line of 1 GB": (lambda: gzip.compress(b"a " * (1 << 23)) * 64, "--format itemsets", "limit of 64 MiB"),
    "exponentially many intersections": (lambda: overlapping_steps(60), "", "line 1: counting its subsequences"),
    "a table too large": (lambda: "1 2 " * 10_000, "--format tokens --max-norm inf", "Lower --max-norm"),
    "a row too long": (lambda: " ".join(map(str, range(1_000_001))), "", "limit is 1,000,000"),
    "patterns too large": (lambda: " ".join(map(str, range(9000))), "-k 1000000 --max-norm inf", "Lower -k"),
    "k too large": (lambda: "a", "-k 100000001", "100,000,000"),
}


@pytest.mark.parametrize("case", CASES)
def test_past_a_limit_the_refusal_is_clear(write, case):
    content, flags, message = CASES[case]
    command = [sys.executable, "-c", CAPPED, "sample", write("in.txt", content()), *flags.split()]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert (outcome.returncode, message in outcome.stderr) == (2, True), outcome.stderr[-1000:]


def test_a_refused_sequence_can_be_skipped_and_harms_no_other(rps, write):
    write("in.txt", "a b -1 a b -1 -2\n" + overlapping_steps(40) + "a b -1 a b -1 -2\n")
    run = rps.ok("sample", "in.txt", "--on-bad-row", "skip", "--max-norm", 1)
    assert (run.summary["rows"], run.summary["bad_rows"], len(run.patterns)) == (2, 1, 2)
