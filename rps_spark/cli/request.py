"""What a command was asked for, parsed from the flags that commands share."""

import shutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import click

from rps_spark.answers.lazy_spark import EngineChoice, LazySpark, SparkSettings
from rps_spark.cli import console
from rps_spark.cli.config import JOB_FILE
from rps_spark.cli.destinations import Destinations
from rps_spark.cli.flags import from_flags
from rps_spark.errors import InputError
from rps_spark.option_names import flag
from rps_spark.options.table import OPTIONS, Keywords
from rps_spark.reading.files.locations import Locations
from rps_spark.writing.outputs import Outputs
from rps_spark.writing.pattern_files import NO_PLACE_FOR_KEYS

_STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Pace:
    """When a stream takes its micro-batches, how large they may be, and what it does when its input has changed."""

    available_now: bool = False
    trigger: str | None = None
    max_files_per_trigger: int | None = None
    on_change: str | None = None
    rebuild: bool = False

    @property
    def given_flags(self) -> list[str]:
        return [flag(name) for name, value in vars(self).items() if value]


@dataclass(frozen=True)
class Request:
    """The shared flags of one command, by concern. A flag that the command does not have counts as not given."""

    inputs: Locations
    keywords: Keywords
    """The options of the table, as a Python user would give them."""
    engine: EngineChoice
    destinations: Destinations
    pace: Pace


def parse_request(given: Mapping[str, Any], is_stream: bool = False, extended: str | None = None) -> Request:
    """Sort the values of click's flags into a request, and refuse paths that cannot be written.

    `extended` is an input file whose every column is in the result, so that --output may replace it.
    The log is set up first, so that no refusal shows a secret.
    """
    console.configure(given["quiet"], given["log_format"])
    spark = from_flags(SparkSettings, given)
    console.hide_secrets({**spark.conf, **spark.source_option, "": spark.remote or ""})

    keywords = cast(Keywords, {name: given[name] for name in OPTIONS if name in given})
    # A stream keeps its bad rows in its state.
    writes_rejected = keywords.get("on_bad_row") == "skip" and not is_stream
    context = click.get_current_context()
    outputs = from_flags(Outputs, given)
    in_place = extended if extended == outputs.output else None
    read = {"inputs": tuple(location for location in _locations_read(context) if location != in_place)}
    destinations = from_flags(Destinations, {**given, **read}, outputs=outputs, writes_rejected=writes_rejected)
    destinations.check(context.meta.get(JOB_FILE))
    if keywords.get("by") and destinations.outputs.file_format == "txt":
        raise InputError(NO_PLACE_FOR_KEYS)

    inputs = Locations(_standard_input_file() if name == _STANDARD_INPUT else name for name in given.get("inputs", ()))
    return Request(inputs, keywords, EngineChoice(given.get("engine"), spark), destinations, from_flags(Pace, given))


def lazy_spark(request: Request) -> LazySpark:
    """Return a command's way to Spark. A session that it starts ends with the command."""
    return LazySpark(request.engine.spark, click.get_current_context().with_resource)


def _locations_read(context: click.Context) -> tuple[str, ...]:
    """Return all that a command reads from: its arguments, such as INPUT and STATE, and what it compares with."""
    names = [param.name for param in context.command.params if isinstance(param, click.Argument)]
    values = [context.params.get(name or "") or () for name in (*names, "against", "learn_from", "patterns")]
    return tuple(location for value in values for location in ([value] if isinstance(value, str) else value))


def _standard_input_file() -> str:
    """Copy standard input to a file that lasts as long as the command, since a format is guessed before reading."""
    folder = click.get_current_context().with_resource(tempfile.TemporaryDirectory())
    path = Path(folder) / "standard-input"
    with path.open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return str(path)
