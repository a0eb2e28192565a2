import os
import platform
import sys
from importlib.metadata import version

from benchmarks import (
    accuracy,
    changes,
    commands,
    crossover,
    filters,
    first_runs,
    growth,
    in_process,
    keys,
    many_files,
    metrics,
    on_spark,
    outliers,
    paper,
    peers,
    periods,
    plain_tables,
    questions,
    recommendations,
    rules,
    settings,
    stream_time,
    submits,
)

SECTIONS = {
    "local": in_process.ratios,
    "json": in_process.json_forms,
    "startup": in_process.startup,
    "first": first_runs.run,
    "nightly": submits.nightly,
    "susy": submits.susy,
    "spark": on_spark.ratios,
    "files": many_files.run,
    "settings": settings.run,
    "growth": growth.run,
    "commands": commands.run,
    "peers": peers.run,
    "paper": paper.run,
    "crossover": crossover.run,
    "top": questions.top,
    "top-spark": questions.top_on_spark,
    "rules": rules.run,
    "recommend": recommendations.run,
    "plain": plain_tables.reading,
    "wide": plain_tables.wide,
    "where": filters.run,
    "compare": plain_tables.compare,
    "metrics": metrics.run,
    "incidents": metrics.incidents,
    "outliers": outliers.run,
    "changes": changes.run,
    "keys": keys.in_process,
    "keys-spark": keys.on_spark,
    "sketches": keys.sketches,
    "periods": periods.retail,
    "period-sampling": periods.sampling,
    "lake": periods.lake,
    "gaps": stream_time.gaps,
    "window": stream_time.window,
    "accuracy": accuracy.run,
    "probabilities": accuracy.probabilities,
    "classify": accuracy.speed,
}

if __name__ == "__main__":
    wanted = sys.argv[1:] or list(SECTIONS)
    if not set(wanted) <= SECTIONS.keys():
        sys.exit(f"Choose sections from: {', '.join(SECTIONS)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyspark", "numba", "pyarrow"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    for name in wanted:
        print(f"\n## {name}")
        SECTIONS[name]()
