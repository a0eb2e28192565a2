"""Other releases of pyspark, and installs from outside the checkout."""

import os
import sys
from pathlib import Path

import pytest

from tests.cluster.processes import ROOT, RPS, run

pytestmark = pytest.mark.cluster
PIP_INTO = [sys.executable, "-m", "pip", "install", "--quiet", "--target"]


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
def test_an_install_outside_the_checkout_runs_the_main_job(kind, write, tmp_path):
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
    write("in/0.txt", "a b\n")
    assert "{a, b}" in run([*RPS, "stream", "in", "--state", "state", "--available-now"], tmp_path / "log", **installed)
