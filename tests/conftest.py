import csv
import json
import os
import shlex
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rps_spark.cli import main
from tests.cluster.processes import QUICK_JVM

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA_DIR = Path(os.environ["RPS_DATA_DIR"]).resolve() if os.environ.get("RPS_DATA_DIR") else None
NO_DATA = "RPS_DATA_DIR is not set"


def pytest_generate_tests(metafunc):
    if "expected_total" in metafunc.fixturenames:
        cases = [pytest.param(None, marks=pytest.mark.skip(NO_DATA))]
        if DATA_DIR:
            rows = csv.DictReader((DATA_DIR / "totals.tsv").read_text().splitlines(), delimiter="\t")
            cases = [
                pytest.param(
                    (
                        [DATA_DIR / row["file"], *shlex.split(row["options"])],
                        int(row["rows"]),
                        float(row["log_total"]),
                    ),
                    id=row["file"],
                )
                for row in rows
            ]
        metafunc.parametrize("expected_total", cases)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in getattr(item, "fixturenames", ()):
            item.add_marker("spark")
        # One worker has the JVM, while the other runs the rest.
        item.add_marker(pytest.mark.xdist_group("spark" if item.get_closest_marker("spark") else "plain"))


@pytest.fixture(scope="session")
def data():
    return DATA_DIR or pytest.skip(NO_DATA)


@pytest.fixture(scope="session")
def spark():
    if not shutil.which("java") and not os.environ.get("JAVA_HOME"):
        pytest.skip("Spark needs Java")
    from rps_spark.spark.session import open_session

    conf = {"spark.sql.session.timeZone": "America/Denver", "spark.driver.extraJavaOptions": QUICK_JVM}
    with open_session("local[2]", None, conf, None) as session:
        yield session


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    """The flags for each engine in turn."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return ["--engine", request.param]


@dataclass
class Outcome:
    status: int
    out: str
    err: str
    summary: dict | None = None
    patterns: list | None = None
    finished_at: str | None = None
    """Taken out of the summary, so that those of two runs can be compared."""


class Cli:
    """Runs `rps` in this process, in an empty folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *self._capsys.readouterr())

    def ok(self, *arguments):
        """Also reads back the patterns and the summary."""
        outcome = self(*arguments, "--output", "out.jsonl", "--summary", "out.json")
        assert outcome.status == 0, outcome.err
        outcome.summary = json.loads(Path("out.json").read_text())
        outcome.finished_at = outcome.summary.pop("finished_at", None)
        outcome.patterns = [json.loads(line) for line in Path("out.jsonl").read_bytes().splitlines()]
        return outcome

    def refused(self, *arguments):
        """The one error message of a run that must exit with 2."""
        outcome = self(*arguments)
        errors = [line for line in outcome.err.splitlines() if line.startswith("error: ")]
        assert (outcome.status, len(errors), outcome.out) == (2, 1, ""), outcome.err
        assert "Traceback" not in outcome.err
        return errors[0]


@pytest.fixture
def rps(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Cli(capsys)


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def arrive(write):
    """Files that arrive one after another, as their times show."""
    names = (f"in/{number:03d}" for number in range(1000))

    def arrive_now(content, suffix=".txt"):
        path = write(next(names) + suffix, content)
        moment = time.time() - 1000 + int(path.name[:3])
        os.utime(path, (moment, moment))
        return path

    return arrive_now


@pytest.fixture
def split_every_file(monkeypatch):
    """From its call on, Spark's own readers take every file that they can, as they take large ones."""

    def split():
        for limit in ("files.WHOLE_BYTES", "large_files.SPLIT_CSV_BYTES"):
            monkeypatch.setattr(f"rps_spark.spark.sources.{limit}", 0)

    return split
