"""The examples in the README and the docs do what they say."""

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

from rps_spark.cli import rps as commands
from rps_spark.options.table import OPTIONS
from rps_spark.tasks.options import make_options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def words(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(spark, rps, page):
    exec("\n".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name)
def test_examples_on_public_data_print_what_they_show(rps, spark, data, page):
    for file in data.glob("*/*"):
        Path(file.name).symlink_to(file)
    shutil.copy(ROOT / "conf" / "orders.toml", ".")
    # The README's last example is on synthetic data.
    sessions = blocks(page, "console")[: -1 if page.name == "README.md" else None]
    for command, output in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(sessions), re.M):
        if not command.startswith("rps "):
            subprocess.run(command, shell=True, check=True)
            continue
        outcome = rps(*shlex.split(command)[1:])
        assert outcome.status == 0, outcome.err
        assert not output or words(outcome.out) == words(output)


def test_the_readmes_commands_print_what_it_shows(rps):
    *_, session = blocks(ROOT / "README.md", "console")
    for command, output in re.findall(r"^\$ rps (.*)\n((?:[^$].*\n)*)", session, re.M):
        outcome = rps(*shlex.split(command, comments=True))
        assert outcome.status == 0, outcome.err
        # NumPy does not promise one seed the same numbers in every release, so figures are not compared.
        assert words(outcome.out)[:1] == words(output)[:1]
        assert len(words(outcome.out)) == len(words(output))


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("name", commands.commands)
def test_each_command_has_an_example_and_each_option_a_place_in_the_docs(rps, name):
    reference = (ROOT / "docs" / "reference" / "options.md").read_text()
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
