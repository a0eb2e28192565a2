import shutil
import subprocess
import sys
from pathlib import Path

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


def test_a_change_in_another_file_compiles_a_kernel_again_and_says_so(tmp_path):
    package = tmp_path / "rps_spark"
    shutil.copytree(Path(rps_spark.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "asking.py").write_text(KERNEL)

    def ask(answer):
        (package / "helper.py").write_text(HELPER.format(answer))
        run = subprocess.run([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True)
        return run.stdout.strip(), "compiling" in run.stderr

    assert [ask(1), ask(1), ask(2)] == [("1", True), ("1", False), ("2", True)]
