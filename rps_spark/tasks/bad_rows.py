"""Find the bad rows. In process these look at each chunk as it passes; on Spark they are a second pass."""

from numpy.random import Generator

from rps_spark.errors import BadFile, InputError
from rps_spark.reading.chunks import BadRow
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Listing, Task

Refusal = tuple[str, int, InputError]
"""An error, after the file and the split by which errors are ordered."""


class SkippedRows(Listing[list[BadRow]]):
    def __init__(self, weighs: bool) -> None:
        self.weighs = weighs

    def of(self, chunk: CheckedRows) -> list[BadRow]:
        return chunk.parsed.bad_rows(chunk.problems)


class FirstRefusal(Task[Refusal | None, InputError | None]):
    """The first bad row or file that is not skipped, in the order of the input."""

    is_small = True

    def __init__(self, weighs: bool) -> None:
        self.weighs = weighs

    def start(self) -> Refusal | None:
        return None

    def add(self, total: Refusal | None, chunk: CheckedRows, rng: Generator) -> Refusal | None:
        error, origin = refusal_of(chunk), chunk.parsed.origin
        return self.merge(total, (origin.source, origin.start, error) if error else None, rng)

    def merge(self, total: Refusal | None, other: Refusal | None, rng: Generator) -> Refusal | None:
        return min(filter(None, (total, other)), key=lambda refusal: refusal[:2], default=None)

    def finish(self, total: Refusal | None, tally: Tally) -> InputError | None:
        return total[2] if total else None


def refusal_of(chunk: CheckedRows) -> InputError | None:
    if not chunk.is_refused:
        return None
    (first, *_) = chunk.parsed.bad_rows(chunk.problems)
    return BadFile(first.reason) if chunk.parsed.failure else InputError(first.message())
