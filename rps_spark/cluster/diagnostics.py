"""Tell whoever submitted a job in cluster mode how it ended. They cannot see the driver's log or its exit status."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rps_spark.cluster.cluster_mode import KUBERNETES, YARN, container_manager
from rps_spark.errors import CHANGED, REFUSED

# Kubernetes shows what a container leaves in this file as the reason why it ended.
_TERMINATION_LOG = Path("/dev/termination-log")


def report_end(status: int, error: str) -> None:
    """Hand a job's exit status and error message to the cluster manager. This must be the last thing a job does."""
    verb = {REFUSED: "refused", CHANGED: "found changes"}.get(status, "failed")
    message = f"rps_spark {verb} (status {status}): {error}"
    # The error has been logged, and must not be replaced by one about reporting it.
    with suppress(Exception):
        manager = container_manager()
        if manager == YARN:
            _report_to_yarn(status, message)
        elif manager == KUBERNETES and status and _TERMINATION_LOG.exists():
            _TERMINATION_LOG.write_text(message)


def _report_to_yarn(status: int, message: str) -> None:
    """Set the diagnostics that spark-submit prints. Spark has no public way to them, or to forgo a second attempt."""
    from pyspark import SparkConf, SparkContext

    jvm: Any = SparkContext._jvm
    companion = getattr(getattr(jvm.org.apache.spark.deploy.yarn, "ApplicationMaster$"), "MODULE$")
    master = _private_field(companion, "master")
    if not _private_field(master, "registered"):
        # YARN hears only from a job that has started Spark, and counts any other as failed.
        SparkContext(conf=SparkConf().set("spark.scheduler.minRegisteredResourcesRatio", "0")).stop()
    if not status:
        return
    failed = jvm.org.apache.hadoop.yarn.api.records.FinalApplicationStatus.FAILED
    if status in (REFUSED, CHANGED):
        # A job that has signed off is not tried again.
        master.unregister(failed, message)
    master.finish(failed, status, message)


def _private_field(instance: Any, name: str) -> Any:
    """Read a private field of a Scala object, whose compiler may have put the class's name before the field's."""
    fields = instance.getClass().getDeclaredFields()
    (field,) = (field for field in fields if field.getName().split("$$")[-1] == name)
    field.setAccessible(True)
    return field.get(instance)
