"""The examples in the README and the docs do what they say."""

import math
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

import rps_spark
from rps_spark.cli import rps as commands
from rps_spark.conditions import parsing
from rps_spark.options.table import OPTIONS
from rps_spark.patterns import limits
from rps_spark.tasks.options import make_options

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def words(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(spark, rps, page):
    exec("\n".join(blocks(page, "python")), {})


def with_marks(page):
    return pytest.param(page, id=page.name, marks=[pytest.mark.spark] if "$ rps stream" in page.read_text() else [])


def run_examples(rps, session):
    """Run each command, which must print the words and the figures that stand below it."""
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.M):
        if command.startswith("rps "):
            outcome = rps(*shlex.split(command)[1:])
            assert outcome.status == 0, outcome.err
            printed = outcome.out
        else:
            printed = subprocess.check_output(command, shell=True, text=True)
        # NumPy does not promise one seed the same numbers in every release, so a new one may call for new figures.
        assert words(printed) == words(shown), command


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if blocks(page, "console")])
def test_console_examples_print_what_they_show(request, rps, page):
    session = "".join(blocks(page, "console"))
    if "$ rps generate" not in session:
        for file in request.getfixturevalue("data").glob("*/*"):
            Path(file.name).symlink_to(file)
    if "$ rps stream" in session:
        request.getfixturevalue("spark")
    shutil.copy(ROOT / "conf" / "orders.toml", ".")
    run_examples(rps, session)


def test_an_example_with_one_wrong_figure_fails(rps, write):
    write("in.txt", "tea\ntea\n")
    run_examples(rps, "$ rps top in.txt\nsupport  pattern\n      2  {tea}\n")
    with pytest.raises(AssertionError, match="rps top in"):
        run_examples(rps, "$ rps top in.txt\nsupport  pattern\n      3  {tea}\n")


def test_the_schedulers_scripts_fail_when_the_run_is_refused(rps, monkeypatch):
    """Airflow is stood in for, and spark-submit is this process."""
    airflow_task, databricks_script = blocks(ROOT / "docs" / "guides" / "scheduled-jobs.md", "py")
    monkeypatch.setattr(sys, "argv", ["nightly.py", "--config", "missing.toml"])
    with pytest.raises(RuntimeError, match="refused with status 2"):
        exec(databricks_script, {})
    monkeypatch.setitem(sys.modules, "airflow.exceptions", SimpleNamespace(AirflowFailException=PermissionError))
    monkeypatch.setitem(sys.modules, "airflow.sdk", SimpleNamespace(task=lambda retries: lambda function: function))
    monkeypatch.setattr(subprocess, "run", lambda call: SimpleNamespace(returncode=rps("stream", *call[2:]).status))
    with pytest.raises(PermissionError, match="refused the run"):
        exec(airflow_task + "order_patterns()", {})


def test_the_tutorial_shows_its_job_file():
    (shown,) = blocks(ROOT / "docs" / "tutorial" / "orders.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "conf" / "orders.toml").read_text())


def test_the_readme_shows_lines_of_the_nightly_job():
    (shown,) = blocks(ROOT / "README.md", "toml")
    assert tomllib.loads(shown).items() <= tomllib.loads((ROOT / "conf" / "nightly-lake.toml").read_text()).items()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """As GitHub reads them. mkdocs checks those of the site, and those to the entries that it generates."""
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w.-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and not anchor.startswith("rps_spark."):
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"(?<![\w/])(?:conf|jobs|scripts|tests)/[\w/.-]*\w", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("folder", ["rps_spark", "jobs", "conf", "scripts", "tests"])
def test_the_pages_that_the_code_names_exist(folder):
    files = [file for file in (ROOT / folder).rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    named = {path for file in files for path in re.findall(r"docs/[\w/-]+\.md", file.read_text(errors="ignore"))}
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: rps_spark\.(.*)", (REFERENCE / "api.md").read_text(), re.M)
    assert sorted(listed) == sorted([*dir(rps_spark), "cli.main"])


def test_the_page_of_limits_states_every_limit():
    """It can tell only that each number stands on the page."""
    stated = re.findall(r"2\^\d+|\d+ MiB|\d+(?:,\d{3})*", (REFERENCE / "limits.md").read_text())
    named = {name: value for name, value in (vars(limits) | vars(parsing)).items() if name.startswith("MAX_")}
    named["MAX_OVERLAP_WORDS"] = limits.MAX_OVERLAP_WORDS // 2 - 1
    named["the patterns of a pass"] = 4 * limits.MAX_OPEN_PATTERNS
    named["the items of a search"] = 16 * limits.MAX_OPEN_PATTERNS
    for name, value in named.items():
        spellings = [f"{value:,}", f"2^{math.log2(value):g}", f"{value / 2**20:g} MiB"]
        assert any(spelling in stated for spelling in spellings), name


@pytest.mark.parametrize("name", commands.commands)
def test_each_command_has_an_example_and_each_option_a_place_in_the_docs(rps, name):
    reference = (REFERENCE / "options.md").read_text()
    assert f"  rps {name} " in rps(name, "--help").out.split("Example:")[1]
    flags = [param.opts[0] for param in commands.commands[name].params if param.opts[0].startswith("-")]
    assert [flag for flag in flags if flag not in reference] == []


def test_the_reference_of_options_is_up_to_date():
    script = runpy.run_path(ROOT / "scripts" / "write_options.py")
    assert script["PAGE"].read_text() == script["page"](), "run scripts/write_options.py"


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_jobs_are_valid(path):
    options = {key.replace("-", "_"): value for key, value in tomllib.loads(path.read_text()).items()}
    command = commands.commands["sample" if "sketches" in options else "stream"]
    assert options.keys() <= {"input", *(param.name for param in command.params)}
    settings = make_options({name: value for name, value in options.items() if name in OPTIONS}).settings
    assert settings.k >= (1000 if "sketches" in options else 10_000)
