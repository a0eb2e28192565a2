"""Where results go."""

import json
import os
from dataclasses import dataclass
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.storage.folder import FolderOpener, write_file
from rps_spark.storage.paths import local_path
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable

TABLE_FORMATS = ("delta", "iceberg")
STANDARD_OUTPUT = "-"


@dataclass(frozen=True)
class Outputs:
    """Where the results and the summary go.

    They are checked on creation, so that a long run does not end at a path that cannot be written.
    """

    output: str | None = None
    output_format: str | None = None
    summary: str | None = None

    def __post_init__(self) -> None:
        if self.output and not self.is_table and self.file_format not in WRITERS:
            raise InputError(
                f"{option('output', self.output)}: its format cannot be told. End it in .jsonl, .csv, .parquet or "
                f".txt, give {option('output_format')}, or name a table:db.name."
            )
        if not self.is_table:
            check_writable("output", self.output)
        check_writable("summary", self.summary)

    @property
    def is_table(self) -> bool:
        return bool(self.output and (self.output.startswith("table:") or self.output_format in TABLE_FORMATS))

    @property
    def file_format(self) -> str:
        if self.output_format:
            return self.output_format
        if self.output == STANDARD_OUTPUT:
            return "jsonl"
        _, suffix = os.path.splitext(self.output or "")
        return suffix.removeprefix(".").lower()

    def write_patterns(self, table: PatternTable, opener: FolderOpener) -> None:
        """Write the patterns if the output is a file. Tables and standard output are left to the caller."""
        if self.output and self.output != STANDARD_OUTPUT and not self.is_table:
            write_file(self.output, WRITERS[self.file_format](table), opener)

    def write_summary(self, summary: dict[str, Any], opener: FolderOpener) -> None:
        if self.summary and self.summary != STANDARD_OUTPUT:
            write_file(self.summary, [summary_text(summary).encode()], opener)


class SketchOutputs(Outputs):
    """Where sketches go: to a table, or as Parquet to a file or a folder."""

    def __post_init__(self) -> None:
        suffix = os.path.splitext(self.output or "")[1][1:].lower()
        if not self.is_table and (self.output == STANDARD_OUTPUT or suffix in WRITERS.keys() - {"parquet"}):
            raise InputError(f"--sketches {self.output}: sketches are bytes. Name a .parquet path, or a table:db.name.")


def summary_text(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def check_writable(name: str, location: str | None) -> None:
    """Refuse a local path, given as the option of this name, at which no file can be written."""
    path = local_path(location) if location and location != STANDARD_OUTPUT else None
    if path is None:
        return
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{option(name, location)} is a folder or a device. Name a file, or - for standard output.")
    folder = os.path.dirname(os.path.abspath(path))
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(
            f"{option(name, location)} cannot be written, because {folder} is no writable folder. Choose another path."
        )
