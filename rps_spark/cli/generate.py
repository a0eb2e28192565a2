"""`rps generate`"""

import os
import secrets

import click

from rps_spark.cli import console, flags
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted

_SHAPES = ("shop", "susy", "powerc", "oretail", "cade", "reuters52", "books")
_FORMATS = ("itemsets", "utilities", "sequences", "tokens", "baskets", "jsonl", "parquet", "csv")
_SUFFIXES = {"baskets": ".csv", "jsonl": ".jsonl", "parquet": ".parquet", "csv": ".csv"}


@click.command(epilog="\b\nExample:\n  rps generate --rows 100000 --files 4 --seed 1 --output incoming/")
@click.option(
    "--shape",
    type=click.Choice(_SHAPES),
    default="shop",
    help="shop, or the sizes of one of the paper's data sets.  [default: shop]",
)
@click.option(
    "--format",
    type=click.Choice(_FORMATS),
    help="How rows are written.  [default: by --output's ending, else the shape's own]",
)
@click.option(
    "--rows",
    type=click.IntRange(0),
    metavar="N",
    help="How many rows to write.  [default: 100000 for shop, else the data set's]",
)
@click.option("--labeled", is_flag=True, help="Start each line with a label; in sequences only order carries it.")
@click.option("--files", type=click.IntRange(1), metavar="N", help="Make --output a folder of N files.")
@click.option(
    "--seed", type=click.IntRange(0), metavar="N", help="Makes the data repeatable.  [default: random, and reported]"
)
@click.option("--output", "-o", metavar="PATH", help="Where the data goes.  [default: standard output]")
@flags.common
def generate(
    shape: str,
    format: str | None,
    rows: int | None,
    labeled: bool,
    files: int | None,
    seed: int | None,
    output: str | None,
    log_format: str | None,
    quiet: bool,
) -> None:
    """Write seeded synthetic data."""
    import numpy as np

    from rps_spark.cli.results import echo_bytes
    from rps_spark.cluster.cluster_mode import check_lasts
    from rps_spark.cluster.locations import open_folder
    from rps_spark.storage.folder import write_file
    from rps_spark.writing import synthetic
    from rps_spark.writing.outputs import STANDARD_OUTPUT, check_writable

    console.configure(quiet, log_format)
    output = output or STANDARD_OUTPUT
    format = format or _format_by_suffix(output, shape) or synthetic.SHAPES[shape].format
    if rows is None:
        rows = synthetic.SHAPES[shape].rows
    if seed is None:
        seed = secrets.randbits(32)
    if files and output == STANDARD_OUTPUT:
        raise InputError("--files needs a folder to write to. Add --output.")
    paths = _paths(output, files, format)
    rows_each, rows_over = divmod(rows, len(paths))
    for index, path in enumerate(paths):
        check_writable("output", path)
        check_lasts("output", path)
        count = rows_each + 1 if index < rows_over else rows_each
        parts = synthetic.generate(shape, count, format, labeled, np.random.default_rng([seed, index]))
        if path == STANDARD_OUTPUT:
            echo_bytes(parts)
        else:
            write_file(path, parts, open_folder)
    log.info("%s as --format %s (seed %d)", counted(rows, "synthetic row"), format, seed)


def _format_by_suffix(output: str, shape: str) -> str | None:
    """Return the first format whose files end as `output` does, if there is one."""
    format = next((name for name, suffix in _SUFFIXES.items() if output.endswith(suffix)), None)
    if format == "baskets" and shape == "susy":
        log.info("writing baskets. For the plain table that Susy is published as, give --format csv")
    return format


def _paths(output: str, files: int | None, format: str) -> list[str]:
    """Return the files to write: `output` itself, or parts within it if it is to be a folder."""
    is_folder = files or output.endswith("/") or os.path.isdir(output)
    if not is_folder:
        return [output]
    suffix = _SUFFIXES.get(format, ".txt")
    return [f"{output.rstrip('/')}/part-{index:05d}{suffix}" for index in range(files or 1)]
