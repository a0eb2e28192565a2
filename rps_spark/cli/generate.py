"""`rps generate`"""

import os
import secrets
from typing import Any

import click

from rps_spark.cli import console, options

_SHAPES = ("shop", "susy", "powerc", "oretail", "cade", "reuters52", "books")
_FORMATS = ("itemsets", "utilities", "sequences", "tokens", "baskets", "jsonl", "parquet", "csv")
_SUFFIXES = {"baskets": ".csv", "jsonl": ".jsonl", "parquet": ".parquet", "csv": ".csv"}


@click.command(epilog="\b\nExample:\n  rps generate --rows 100000 --files 4 --seed 1 --output incoming/")
@click.option(
    "--shape", type=click.Choice(_SHAPES), default="shop", help="shop, or the sizes of one of the paper's data sets."
)
@click.option("--format", type=click.Choice(_FORMATS), help="[default: by --output's ending, else the shape's own]")
@click.option("--rows", type=click.IntRange(0), metavar="N", help="[default: 100000 for shop, else the data set's]")
@click.option("--labeled", is_flag=True, help="Start each line with a label; in sequences only order carries it.")
@click.option("--files", type=click.IntRange(1), metavar="N", help="Make --output a folder of N files.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="[default: random, and reported]")
@click.option("--output", "-o", metavar="PATH", help="[default: standard output]")
@options.common
def generate(**given: Any) -> None:
    """Write seeded synthetic data."""
    import numpy as np

    from rps_spark.cli.results import echo_bytes
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.cluster.locations import open_folder
    from rps_spark.errors import InputError
    from rps_spark.writing import synthetic
    from rps_spark.writing.folders import write_file
    from rps_spark.writing.outputs import check_writable

    console.configure(given["quiet"], given["log_format"])
    output, shape = given["output"] or "-", synthetic.SHAPES[given["shape"]]
    by_suffix = next((name for name, suffix in _SUFFIXES.items() if output.endswith(suffix)), None)
    if by_suffix == "baskets" and given["shape"] == "susy" and not given["format"]:
        console.log.info("writing baskets. For the plain table that Susy is published as, give --format csv")
    format, rows = (
        given["format"] or by_suffix or shape.format,
        shape.rows if given["rows"] is None else given["rows"],
    )
    seed = secrets.randbits(32) if given["seed"] is None else given["seed"]
    files = given["files"] or int(output.endswith("/") or os.path.isdir(output))
    if files and output == "-":
        raise InputError("--files needs a folder to write to. Add --output.")
    paths = [f"{output.rstrip('/')}/part-{index:05d}{_SUFFIXES.get(format, '.txt')}" for index in range(files)] or [
        output
    ]
    for index, path in enumerate(paths):
        check_writable("output", path)
        check_lasts("output", path)
        share = rows // len(paths) + (index < rows % len(paths))
        parts = synthetic.generate(
            given["shape"], share, format, given["labeled"], np.random.default_rng([seed, index])
        )
        if path == "-":
            echo_bytes(parts)
        else:
            write_file(path, parts, open_folder)
    console.log.info("%s synthetic rows as --format %s (seed %d)", f"{rows:,}", format, seed)
