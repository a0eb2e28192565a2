"""Fill numba's cache by running each language once, for an image or an archive whose jobs should not wait for it."""

import logging
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor

from rps_spark.cli import main

# Warnings about these toy samples would only puzzle someone who is installing.
logging.getLogger("rps_spark").addFilter(lambda record: record.levelno > logging.WARNING)


def on_a_plain_table(folder: str) -> list[list[str]]:
    table, state, output = (os.path.join(folder, name) for name in ("table.csv", "state", "output.jsonl"))
    with open(table, "w") as file:
        file.write("label,colour,size\n" + "".join(f'{row % 2},"c{row % 4}",{row}.5\n' for row in range(200)))
    return [
        ["generate", "--shape", "susy", "--format", "csv", "--rows", "400", "--output", output],
        ["sample", output, "--format", "csv", "--no-header", "--columns", "all", "-o", state + ".csv"],
        ["top", output, "--format", "csv", "--no-header", "--columns", "all", "-o", state + ".csv"],
        ["sample", table, "--columns", "all", "--labeled", "--state", state, "--output", output],
        ["compare", state, "--value", "1", "--output", output],
        ["outliers", state, table, "--output", output],
        ["sample", table, "--columns", "size", "--by", "colour", "-k", "10", "--output", output],
        ["recommend", state, table, "--output", output],
    ]


def on_ids_and_json(folder: str) -> list[list[str]]:
    commands = []
    for name, line in (("ids.txt", "1 2 3\n"), ("records.jsonl", '{"utilities": {"a": 1}}\n')):
        with open(os.path.join(folder, name), "w") as file:
            file.write(line * 500)
        commands.append(["sample", file.name, "--output", os.path.join(folder, "output.jsonl")])
    return commands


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
            commands += on_a_plain_table(folder)
        else:
            commands += on_ids_and_json(folder)
            commands.append(["sample", data, "--state", os.path.join(folder, "state"), "--output", patterns])
            commands.append(["outliers", os.path.join(folder, "state"), data, "--output", patterns])
            commands.append(["top", data, "--closed", "--output", patterns])
            commands.append(["sample", data, "--max-gap", "0", "--window", "2", "--batch-size", "9", "-o", patterns])
            commands.append(["rules", data, "--min-confidence", "0", "--min-lift", "0", "--output", patterns])
        return max(main([*command, "--quiet"]) for command in commands)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        raise SystemExit(max(pool.map(run, [("itemsets", "utilities"), ("sequences",)])))
