"""How time, memory and the driver's traffic follow rows, partitions, k and the age of a stream."""

import json
import os
import statistics
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

from benchmarks.measuring import kddcup99, last_json_line, repeated, row, sample, seconds, synthetic, table
from benchmarks.on_spark import micro_batch_seconds, session, small_files
from rps_spark.sampling.sample import Sample
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.sources.inputs import open_source
from rps_spark.tasks.options import make_options
from rps_spark.tasks.sampling import with_batch


def peak_megabytes(pid: int) -> float:
    line = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 1024


def _descendants(pid: int) -> list[int]:
    children = [
        int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()
    ]
    return [*children, *(grandchild for child in children for grandchild in _descendants(child))]


def _measure_here(engine: str, millions: int) -> dict[str, float]:
    """In a process of its own, so that peaks are this run's."""
    with session() if engine == "spark" else nullcontext():
        options = f"--engine {engine} --max-norm inf"
        sample(repeated(kddcup99(), 2), options)()
        run_once = sample(repeated(kddcup99(), millions), options)
        result = {"time (s)": seconds(run_once), "Python process (MB)": peak_megabytes(os.getpid())}
        for pid in _descendants(os.getpid()):
            name = "JVM (MB)" if Path(f"/proc/{pid}/comm").read_text().startswith("java") else "largest worker (MB)"
            result[name] = max(result.get(name, 0), peak_megabytes(pid))
    return result


def _rows() -> None:
    table("kddcup99 repeated", "5 million rows", "50 million rows", "Ratio")
    for engine in ("local", "spark"):
        small, large = (
            last_json_line(subprocess.check_output([sys.executable, "-m", __name__, engine, size], text=True))
            for size in ("5", "50")
        )
        for name in small:
            row(
                f"{engine}: {name}",
                f"{small[name]:,.1f}",
                f"{large[name]:,.1f}",
                f"{large[name] / small[name]:.2f}",
            )


def run() -> None:
    _rows()
    path, options = synthetic("susy"), make_options({"format": "itemsets", "max_norm": "inf"})
    with session() as spark:
        table("Susy's shape, k=10,000: partitions", "Bytes that the driver receives")
        for partitions in (2, 1000):
            spark.conf.set("spark.sql.files.maxPartitionBytes", path.stat().st_size // partitions + 1)
            spark.conf.set("spark.sql.files.openCostInBytes", 0)
            engine = SparkEngine(open_source(spark, [str(path)], options.schema, {}), options)
            with_batch(Sample(options.settings), engine)
            row(engine.source.partitions(), f"{engine.received:,}")
        for name in ("maxPartitionBytes", "openCostInBytes"):
            spark.conf.unset(f"spark.sql.files.{name}")

        table("Susy's shape, k=1,000,000", "Time (s)")
        for engine in ("local", "spark"):
            row(engine, seconds(sample(path, f"--engine {engine} --max-norm inf -k 1000000")))

        times = micro_batch_seconds(spark, small_files(500), ours=True)
        table("Micro-batches", *(f"{first + 1} to {first + 100}" for first in range(0, 500, 100)))
        row("Median (s)", *(statistics.median(times[first : first + 100]) for first in range(0, 500, 100)))


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], int(sys.argv[2]))))
