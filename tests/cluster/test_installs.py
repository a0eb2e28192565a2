"""Other releases of pyspark, and installs from outside the checkout."""

import os
import sys
from pathlib import Path

import pytest

from rps_spark import __version__
from rps_spark.cli import rps as commands
from tests.cluster.processes import ROOT, run

pytestmark = pytest.mark.cluster
PIP_INTO = [sys.executable, "-m", "pip", "install", "--quiet", "--target"]
COMMANDS = [
    "generate --rows 10 --output shop.txt",
    "sample in --labeled --output patterns.jsonl",
    "stream in --labeled --state state --available-now",
    "show state",
    "top in --labeled",
    "rules state",
    "compare state --value yes",
    "outliers state in",
    "support patterns.jsonl in --labeled",
    "classify in --batch-size 20 --max-norm 1",
    "report state --output report.html",
]


@pytest.mark.parametrize("line", os.environ.get("RPS_PYSPARK_LINES", "3.5 4.3").split())
def test_other_lines_of_pyspark_pass_a_smoke_test(line, tmp_path):
    target = ROOT / ".cache" / f"pyspark-{line}"
    if not (target / "pyspark").exists():
        run([*PIP_INTO, target, f"pyspark=={line}.*"], tmp_path / "pip.log")
    scala = "2.12" if line.startswith("3.") else "2.13"
    program = [sys.executable, Path(__file__).with_name("smoke.py")]
    assert f"passed on {line}." in run(
        program, tmp_path / "log", PYTHONPATH=target, SPARK_SCALA_VERSION=scala, SPARK_HOME=None
    )


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs_every_command(kind, write, tmp_path):
    source = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT], tmp_path / "log")
        (source,) = tmp_path.glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    run([*PIP_INTO, tmp_path / "site", "--no-deps", source], tmp_path / "log")
    installed = {"PYTHONPATH": tmp_path / "site"}
    assert str(tmp_path) in run(
        [sys.executable, "-c", "import rps_spark; print(rps_spark.__file__)"], tmp_path / "log", **installed
    )
    write("in/0.txt", "yes a b\nno b c\n" * 20)
    program = f"import sys; from rps_spark.cli import main; sys.exit(max(main(line.split()) for line in {COMMANDS}))"
    assert "{a, b}" in run([sys.executable, "-c", program], tmp_path / "log", **installed)
    assert {line.split()[0] for line in COMMANDS} == set(commands.commands)
    assert __version__ in run([tmp_path / "site" / "bin" / "rps", "--version"], tmp_path / "log", **installed)
