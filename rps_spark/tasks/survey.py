"""Gather clues to how the input is spelled, until there are enough."""

from contextlib import suppress

from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.reading.chunks import Chunk
from rps_spark.reading.clues import Clues, clues_in, is_enough
from rps_spark.reading.options import Reading
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.task import ChunkTask


class Survey(ChunkTask[Clues, Clues]):
    is_small = True

    def __init__(self, reading: Reading, forgiving: bool = False) -> None:
        """With `forgiving`, a chunk that cannot be read is left to the main pass, to refuse or to set aside."""
        self.reading, self.forgiven = reading, (InputError,) if forgiving else ()

    def start(self) -> Clues:
        return {}

    def add(self, total: Clues, chunk: Chunk, rng: Generator) -> Clues:
        with suppress(*self.forgiven):
            return self.merge(total, clues_in(chunk, self.reading), rng)
        return total

    def merge(self, total: Clues, other: Clues, rng: Generator) -> Clues:
        return other | total

    def finish(self, total: Clues, tally: Tally) -> Clues:
        return total

    def is_done(self, total: Clues) -> bool:
        return is_enough(total)
