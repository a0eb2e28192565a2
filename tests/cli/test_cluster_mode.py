"""A driver in a container, as spark-submit's settings show it. tests/cluster/test_yarn.py has a real one."""

import os
from pathlib import Path

import pytest

from rps_spark import InputError, PatternSampler, cli, sample_stream
from rps_spark.cluster import cluster_mode, diagnostics

YARN = {"spark.master": "yarn", "spark.submit.deployMode": "cluster"}
POD = {"spark.master": "k8s://api", "spark.submit.deployMode": "client", "spark.kubernetes.submitInDriver": "true"}


@pytest.fixture
def submit(rps, write, monkeypatch, tmp_path):
    """Moves into a container's working folder, and gives a function that sets what spark-submit was given."""
    monkeypatch.chdir(write("container/in/0.txt", "yes a b\nno b\n").parents[1])
    monkeypatch.setattr(cluster_mode, "_MOUNTS", write("mounts", f"/dev/a / ext4 rw\nfiler:/ {tmp_path}/nfs nfs4 rw\n"))
    return lambda settings: monkeypatch.setattr(cluster_mode, "submitted_settings", lambda: settings)


@pytest.mark.parametrize("settings", [YARN, POD], ids=["yarn", "kubernetes"])
@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("stream in --state state", "--state state"),
        ("stream in --state /var/tmp/rps-state", "--state /var/tmp/rps-state"),
        ("stream in --state file://{}/state", "--state file://"),
        ("stream in --state s3a://lake/state --output out.csv", "--output out.csv"),
        ("sample in --state state", "--state state"),
        ("sample in --summary out.json", "--summary out.json"),
        ("sample in --output table --output-format delta", "--output table"),
        ("top in --on-bad-row skip", "--rejected rps.rejected.jsonl"),
        ("classify in --predictions out.jsonl", "--predictions out.jsonl"),
        ("classify in --plot out.png", "--plot out.png"),
        ("report in --output out.html", "--output out.html"),
        ("generate --output out.txt", "--output out.txt"),
    ],
)
def test_a_path_that_would_be_lost_with_the_container_is_refused(rps, submit, settings, command, option):
    submit(settings)
    error = rps.refused(*command.format(os.getcwd()).split())
    assert option in error and "hdfs:///path" in error
    assert os.listdir() == ["in"]


def test_a_shared_mount_a_persistent_volume_and_a_file_uri_are_taken(rps, submit, tmp_path):
    submit(POD | {"spark.kubernetes.driver.volumes.persistentVolumeClaim.data.mount.path": str(tmp_path / "claim")})
    for state, is_doubted in ((tmp_path / "nfs/a", False), (tmp_path / "claim/a", False), (f"file:{tmp_path}/a", True)):
        outcome = rps("sample", "in", "--state", state)
        assert (outcome.status, "driver's own node" in outcome.err) == (0, is_doubted), outcome.err


def test_a_claim_that_is_made_on_demand_does_not_last_whatever_backs_it(rps, submit, tmp_path):
    volume = "spark.kubernetes.driver.volumes.persistentVolumeClaim.data"
    submit(POD | {f"{volume}.mount.path": str(tmp_path / "nfs"), f"{volume}.options.claimName": "OnDemand"})
    assert "be lost with it" in rps.refused("sample", "in", "--state", tmp_path / "nfs/state")


def test_client_mode_writes_where_it_is_told(rps, submit):
    submit(YARN | {"spark.submit.deployMode": "client"})
    assert rps.ok("sample", "in", "--state", "state").summary["rows"] == 2


def test_python_refuses_a_streams_state_and_warns_of_a_saved_one(spark, submit):
    submit(YARN)
    with pytest.raises(InputError, match="lost with it"):
        sample_stream(spark.readStream.text(os.path.abspath("in")), "state", format="itemsets")
    with pytest.warns(UserWarning, match="lost with it"):
        PatternSampler().save("saved")


def test_a_pod_leaves_its_refusal_for_kubernetes_with_no_secret(submit, write, monkeypatch):
    submit(POD)
    monkeypatch.setattr(diagnostics, "_TERMINATION_LOG", write("termination-log", ""))
    monkeypatch.setattr("sys.argv", ["stream.py", "in", "--state", "hunter22", "--conf", "a.password=hunter22"])
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    monkeypatch.setattr("gc.freeze", lambda: None)
    with pytest.raises(SystemExit, match="2"):
        cli.run("stream")
    assert Path("../termination-log").read_text().startswith("rps_spark refused (status 2): --state *** would be")
