"""The line that a stream logs for each batch."""

from typing import Any

from rps_spark.errors import log
from rps_spark.option_names import option
from rps_spark.phrases import counted


def log_batch(entry: dict[str, Any]) -> None:
    log_total = "none" if entry["log_total"] is None else f"{entry['log_total']:.6f}"
    step = f"p={entry['p']:.4g}, n_r={entry['replaced']}, log Z={log_total}"
    if "keys" in entry:
        step = f"{counted(entry['keys'], 'key')}, n_r={entry['replaced']}"
    if "rebuilt_periods" in entry:
        step = f"{counted(entry['rebuilt_periods'], 'period')} rebuilt"
    log.info(
        "batch %d: %s, %s bad%s%s, %s, %.2f s%s",
        entry["batch"],
        counted(entry["rows"], "row"),
        f"{entry['bad_rows']:,}",
        f", {entry['late_rows']:,} late" if entry.get("late_rows") else "",
        f", {entry['filtered_rows']:,} filtered" if entry.get("filtered_rows") else "",
        step,
        entry["seconds"],
        "" if entry.get("accuracy") is None else f", accuracy {entry['accuracy']:.3f}",
        extra={"fields": entry},
    )
    for warning in entry.get("warnings", ()):
        log.warning("%s", warning)
    if "long_sessions" in entry:
        log.warning(
            f"batch %d left out sessions of more than {option('max_session_lines')}, such as of %s. They count in "
            "long_rows, and their lines are kept in the state's folder 'rejected'.",
            entry["batch"],
            ", ".join(map(repr, entry["long_sessions"])),
        )
