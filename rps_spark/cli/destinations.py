"""Where a command writes, and the checks that keep it from overwriting or reading back its own files."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

from rps_spark.cluster.cluster_mode import check_lasts
from rps_spark.cluster.locations import with_host
from rps_spark.errors import InputError
from rps_spark.storage.paths import full_name, local_path
from rps_spark.writing.outputs import STANDARD_OUTPUT, Outputs, SketchOutputs
from rps_spark.writing.places import check_outside_inputs

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_REJECTED_BY_DEFAULT = "rps.rejected.jsonl"


@dataclass(frozen=True)
class Destinations:
    """The paths that a command writes to, and how much it prints."""

    outputs: Outputs
    writes_rejected: bool
    """Whether bad rows are skipped and go to `rejected_path`."""
    inputs: tuple[str, ...] = ()
    """All that the command reads rows or patterns from."""
    rejected: str | None = None
    predictions: str | None = None
    plot: str | None = None
    state: str | None = None
    sketches: str | None = None
    changes: str | None = None
    top: int | None = None
    ranking: int | None = None
    """How many top patterns a stream writes in place of its sampled ones."""

    @property
    def sketch_outputs(self) -> Outputs | None:
        """The target of --sketches. With no --output, --output-format may say that it is a table."""
        format = None if self.outputs.output else self.outputs.output_format
        return SketchOutputs(self.sketches, format) if self.sketches else None

    @property
    def has_table(self) -> bool:
        return any(outputs and outputs.is_table for outputs in (self.outputs, self.sketch_outputs))

    @property
    def prints(self) -> bool:
        """Whether the result goes to the terminal, for people."""
        return not self.outputs.output and self.outputs.summary != STANDARD_OUTPUT

    @property
    def rejected_path(self) -> str:
        """The file for skipped rows: that of --rejected, or else one beside the output or the summary."""
        if self.rejected:
            return self.rejected
        output = None if self.outputs.is_table else self.outputs.output
        for path in (output, self.outputs.summary):
            if path and path != STANDARD_OUTPUT:
                stem = os.path.splitext(path)[0] if local_path(path) else path
                return f"{stem}.rejected.jsonl"
        return _REJECTED_BY_DEFAULT

    @property
    def owns_rejected_path(self) -> bool:
        """Whether that file goes with this run's results, and is not the default of any run in this folder."""
        return self.writes_rejected or self.rejected_path != _REJECTED_BY_DEFAULT

    def check(self, job_file: str | None) -> None:
        """Refuse one path for two results or for a file that is read, and one that would be lost with a container."""
        paths = self._result_paths()
        for (name, path), (other_name, other_path) in combinations(paths.items(), 2):
            if _identity(path) == _identity(other_path):
                raise InputError(f"--{name} and --{other_name} both name {path}. Give each its own path.")
        for name, path in paths.items():
            check_lasts(name, path)
        self.check_inputs_survive(filter(None, [*self.inputs, job_file]), None)

    def check_outside_inputs(self, inputs: Sequence[str], session: "SparkSession | None") -> None:
        """Refuse a result that the next run would read as input."""
        paths = {name: with_host(path, session) if session else path for name, path in self._result_paths().items()}
        check_outside_inputs([with_host(location, session) for location in inputs], **paths)

    def check_inputs_survive(self, files: Iterable[str], session: "SparkSession | None") -> None:
        """Refuse to write a result over one of the input's files."""
        paths = self._result_paths()
        if not paths:
            return
        names = {_identity(with_host(path, session) if session else path): name for name, path in paths.items()}
        for file in files:
            if name := names.get(_identity(file)):
                raise InputError(
                    f"--{name} {paths[name]} is also an input, and would be replaced. Choose another path."
                )

    def _result_paths(self) -> dict[str, str]:
        """Return the path of each result that is stored, by the name of its option."""
        paths = {
            "output": self.outputs.output,
            "summary": self.outputs.summary,
            "rejected": self.rejected_path if self.writes_rejected else self.rejected,
            "predictions": self.predictions,
            "plot": self.plot,
            "sketches": self.sketches,
            "changes": self.changes,
        }
        return {name: path for name, path in paths.items() if path and path != STANDARD_OUTPUT}


def _identity(location: str) -> object:
    """Return a value that is the same for every name of one file, links included."""
    with suppress(OSError):
        status = os.stat(local_path(location) or "")
        return status.st_dev, status.st_ino
    return full_name(location)
