"""Fill numba's cache by running each language once, so that a user's first run does not wait for it."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor

from rps_spark.cli import main


def run(formats: tuple[str, ...]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        data, patterns = os.path.join(folder, "data"), os.path.join(folder, "patterns.jsonl")
        commands = [
            command
            for name in formats
            for command in (
                ["generate", "--format", name, "--rows", "200", "--seed", "1", "--output", data],
                ["sample", data, "--format", name, "--seed", "1", "--max-norm", "2", "--output", patterns],
            )
        ]
        if formats[-1] != "sequences":
            commands.append(["support", patterns, data, "--output", patterns])
        else:
            commands.append(["top", data, "--closed", "--output", patterns])
            commands.append(["rules", data, "--min-confidence", "0", "--min-lift", "0", "--output", patterns])
        return max(main([*command, "--quiet"]) for command in commands)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        raise SystemExit(max(pool.map(run, [("itemsets", "utilities"), ("sequences",)])))
