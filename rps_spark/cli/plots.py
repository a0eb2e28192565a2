"""The file that --plot names."""

import os

from rps_spark.errors import InputError
from rps_spark.learn.extra import require
from rps_spark.writing.outputs import check_writable


def plot_format(path: str) -> str:
    """Return the format of an image by its name. Refuse one that could not be drawn or written."""
    require("matplotlib")
    check_writable("plot", path)
    format = os.path.splitext(path)[1][1:].lower()
    if format not in ("png", "svg", "pdf"):
        raise InputError(f"--plot {path}: its format cannot be told. End it in .png, .svg or .pdf.")
    return format
