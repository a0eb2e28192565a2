import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import rps_spark

HELPER = "from rps_spark.patterns.compiled import inlined\n\n@inlined\ndef answer():\n    return {}\n"
KERNEL = """
from rps_spark.helper import answer
from rps_spark.patterns.compiled import kernel

@kernel
def ask():
    return answer()
"""
PROGRAM = "import logging; logging.basicConfig(level='INFO'); from rps_spark.asking import ask; print(ask())"


@pytest.fixture
def ask(tmp_path):
    """Run the kernel in a copy of the package, and return its answer and whether it was compiled."""
    package = tmp_path / "rps_spark"
    shutil.copytree(Path(rps_spark.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "asking.py").write_text(KERNEL)

    def run(answer, **variables):
        (package / "helper.py").write_text(HELPER.format(answer))
        command = [sys.executable, "-B", "-c", PROGRAM]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        done = subprocess.run(command, cwd=tmp_path, env=inherited | variables, capture_output=True, text=True)
        return done.stdout.strip(), "compiling" in done.stderr

    return run


def test_a_change_in_another_file_compiles_a_kernel_again_and_says_so(ask):
    assert [ask(1), ask(1), ask(2)] == [("1", True), ("1", False), ("2", True)]


def test_an_index_that_names_a_type_of_an_older_release_is_passed_over(ask, tmp_path):
    assert ask(1) == ("1", True)
    (index,) = (tmp_path / "rps_spark/__pycache__").glob("asking.*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"crps_spark.helper\nGone\n.")
    assert [ask(2), ask(2)] == [("2", True), ("2", False)]


def test_packed_kernels_serve_where_nothing_can_be_written_unless_the_cpu_differs(ask):
    locked_down = {"XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator"}
    assert ask(1) == ("1", True)
    assert ask(1, **locked_down) == ("1", False)
    assert ask(1, **locked_down, NUMBA_CPU_NAME="generic") == ("1", True)
    assert ask(1, **locked_down, NUMBA_BOUNDSCHECK="1") == ("1", True)


@pytest.mark.parametrize("left", ["the older kernel", "nothing"])
def test_a_kernel_whose_file_was_not_written_is_compiled_again(ask, tmp_path, left):
    assert ask(1) == ("1", True)
    (data,) = (tmp_path / "rps_spark/__pycache__").glob("asking.*.nbc")
    older = data.read_bytes()
    assert ask(2) == ("2", True)
    data.write_bytes(older if left == "the older kernel" else b"")
    assert [ask(2), ask(2)] == [("2", True), ("2", False)]
