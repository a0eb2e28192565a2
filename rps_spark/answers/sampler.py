"""The sampler that Python programs hold."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rps_spark.errors import InputError
from rps_spark.local import engine as local
from rps_spark.reading import clues as survey
from rps_spark.reading.chunks import BadRow
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.tasks.checking import Taken
from rps_spark.tasks.options import Job, make_job
from rps_spark.writing.folders import open_folder
from rps_spark.writing.pattern_table import full_summary, tabulate

if TYPE_CHECKING:
    import pandas as pd


class PatternSampler:
    """Keeps k independent draws of a pattern, each in proportion to its damped support or utility.

    Options are those of the command line, with underscores. Each `update` is one time step, unless
    `batch_size` or `time_col` says otherwise.

    >>> sampler = PatternSampler(k=1000, max_norm=2, seed=1)
    >>> _ = sampler.update([["milk", "eggs"], ["milk"]])
    >>> sampler.patterns()["items"].tolist()[0]
    ['milk']
    >>> sampler.summary()["rows"]
    2
    """

    def __init__(self, k: int | None = None, **options: Any) -> None:
        job = make_job({"k": k, **options})
        self._sample, self._reading = Sample(job.settings), job.reading
        self.rejected: list[BadRow] = []
        """The rows set aside under `on_bad_row="skip"`, each with its source, place, reason and text."""

    def update(self, batch: Any) -> "PatternSampler":
        """Take in lists, lists of lists (sequences), dicts of utilities, or a pandas or Arrow table.

        If the batch is refused, the sampler is as it was.
        """
        rejected: list[BadRow] = []
        job, rows = take_batch(batch, Job(self._sample.settings, self._reading), rejected.append)
        self._sample, self._reading = local.add_batch(self._sample, rows, job), job.reading
        self.rejected += rejected
        return self

    def merge(self, other: "PatternSampler") -> "PatternSampler":
        """Take in what `other` has seen. Both must have the same options, and should have different seeds."""
        if not isinstance(other, PatternSampler) or other is self:
            raise InputError("merge takes another PatternSampler, which has seen other rows.")
        if other._sample.settings.seed == self._sample.settings.seed:
            warnings.warn(
                "both samplers have the same seed, so their slots are not independent of each other. "
                "Give each its own seed.",
                stacklevel=2,
            )
        self._sample = self._sample.merged(other._sample)
        self.rejected += other.rejected
        return self

    def patterns(self) -> "pd.DataFrame":
        """A row for each distinct pattern, most drawn first."""
        table = tabulate(self._sample)
        frame = table.figures.to_pandas()
        frame.insert(0, table.column, table.patterns.to_arrow().to_pylist())
        return frame

    def summary(self) -> dict[str, Any]:
        """The totals that `--summary` writes, with the warnings that the command line would print."""
        return full_summary(self._sample, tabulate(self._sample))

    def save(self, state: str | os.PathLike[str]) -> None:
        """Store the sampler in a folder, from which `load`, `rps show` and `rps stream` go on."""
        Store(open_folder(os.fspath(state))).save_alone(Snapshot(self._sample, self._reading))

    @classmethod
    def load(cls, state: str | os.PathLike[str]) -> "PatternSampler":
        """Open what `save`, `rps sample --state` or a stream has stored."""
        snapshot = Store(open_folder(os.fspath(state))).load()
        return sampler_of(snapshot.sample, snapshot.reading)

    def __repr__(self) -> str:
        settings = self._sample.settings
        return f"PatternSampler(k={settings.k}, measure={settings.measure!r}, rows={self._sample.tally.rows})"


def sampler_of(sample: Sample, reading: Reading) -> PatternSampler:
    sampler = PatternSampler()
    sampler._sample, sampler._reading = sample, reading
    return sampler


def take_batch(batch: Any, job: Job, keep: local.Keep, weighed: bool = True) -> tuple[Job, Iterator[Taken]]:
    """The rows of a batch from Python, and `job` with what the batch has shown about how to read it."""
    chunk = batch_chunk(batch, job.reading)
    job = replace(job, reading=survey.settled_for(chunk, job.reading))
    return job, local.take_chunks([chunk], job, keep, weighed)
