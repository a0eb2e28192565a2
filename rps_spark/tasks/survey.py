"""Look at the input before it is read: for its spelling, and for what a plain table's columns hold."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.patterns.threads import in_threads
from rps_spark.reading.chunks import Chunk, TableChunk
from rps_spark.reading.decode import as_table
from rps_spark.reading.files.file_samples import sample_files
from rps_spark.reading.inference.observing import Observations, observe
from rps_spark.reading.plain.profile import Profile, merge_profiles, profile_of
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.task import ChunkTask


class Survey(ChunkTask[Observations, Observations]):
    """Gathers observations of the input's spelling, until there are enough."""

    is_small = True

    def __init__(self, schema: InputSchema, forgiving: bool = False) -> None:
        """Start a survey. With `forgiving`, a chunk that cannot be read is left to the main pass."""
        self.schema = schema
        self.forgiven = (InputError,) if forgiving else ()

    def start(self) -> Observations:
        return Observations()

    def add(self, total: Observations, chunk: Chunk, rng: Generator) -> Observations:
        with suppress(*self.forgiven):
            return self.merge(total, observe(chunk, self.schema), rng)
        return total

    def merge(self, total: Observations, other: Observations, rng: Generator) -> Observations:
        return total.merge(other)

    def finish(self, total: Observations, tally: Tally) -> Observations:
        return total

    def is_done(self, total: Observations) -> bool:
        return total.is_enough


class Profiling(ChunkTask[Profile, Profile]):
    """Finds what a plain table's columns hold. A chunk that cannot be read is left to the main pass."""

    in_threads = True

    def __init__(self, schema: InputSchema) -> None:
        self.schema = schema

    def start(self) -> Profile:
        return {}

    def add(self, total: Profile, chunk: Chunk, rng: Generator) -> Profile:
        with suppress(InputError):
            passing, _ = passing_lines(as_table(chunk, self.schema), self.schema)
            return merge_profiles(total, profile_of(passing.table, self.schema, ""))
        return total

    def merge(self, total: Profile, other: Profile, rng: Generator) -> Profile:
        return merge_profiles(total, other)

    def finish(self, total: Profile, tally: Tally) -> Profile:
        return total


class Profiled(NamedTuple):
    """The profile of some files.

    tables: all the files' chunks, if the survey has read them whole. The main pass then need not read them again.
    """

    profile: Profile
    tables: list[Chunk] | None


def profile_files(files: Sequence[Entry], schema: InputSchema, may_hold: bool) -> Profiled:
    """Profile a spread of some files' lines where the command runs, so that both engines find the same.

    Without `may_hold`, no tables are handed on.
    """

    def parsed(chunk: Chunk) -> Chunk:
        with suppress(InputError):
            return as_table(chunk, schema)
        return chunk

    samples = sample_files(files, schema, may_hold)
    chunks = list(in_threads(parsed, (chunk for sample in samples for chunk in sample.chunks)))
    profile = reduce(merge_profiles, _profiles_by_file(chunks, schema), Profile())
    if not may_hold or len(samples) < len(files) or any(sample.whole is None for sample in samples):
        return Profiled(profile, None)
    if schema.format == "parquet":
        return Profiled(profile, [chunk for sample in samples for chunk in sample.whole or ()])
    # Which fields of JSON are parsed, and as what, depends on the plan.
    return Profiled(profile, chunks if schema.format == "csv" else None)


def _profiles_by_file(chunks: Iterable[Chunk], schema: InputSchema) -> Iterator[Profile]:
    """Profile each file's tables together, since every column of a table has a fixed cost."""
    passing = []
    for chunk in chunks:
        if isinstance(chunk, TableChunk):
            with suppress(InputError):
                passing.append(passing_lines(chunk, schema)[0])
    for _, alike in groupby(passing, lambda chunk: (chunk.origin.source, chunk.table.schema)):
        with suppress(InputError):
            yield profile_of(pa.concat_tables(chunk.table for chunk in alike), schema, "")
