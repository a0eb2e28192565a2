"""What a comparison needs of a way to rank slices of rows."""

from collections.abc import Sequence
from typing import Any, Protocol

from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import Population
from rps_spark.mining.search import Score
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.tasks.passes import Passes


class Ranking(Protocol):
    """A score for slices, with their tests and their figures."""

    name: str
    """The figure that ranks."""
    searched: Sequence[Population]
    """The populations whose sums the score takes."""
    score: Score
    """A pattern that scores 0 is not listed."""
    explains: float
    """A shorter pattern explains a longer one if it has this much of its effect."""
    most_overlap: float
    """Two patterns cover nearly the same rows if the Jaccard index of those is above this."""

    def effects(self, found: Found) -> Floats:
        """Return how much each pattern shows, with a sign for its direction."""

    def p_values(self, found: Found, miner: Miner) -> Passes[Floats]:
        """Return p-values that are corrected for the size of the search."""

    def flukes(self, found: Found, p_values: Floats) -> Passes[Flags]:
        """Flag the patterns that may owe their scores to a row or two, and so go last even in an exact answer."""

    def figures(self, found: Found, p_values: Floats) -> Passes[dict[str, Any]]:
        """Return the columns of the answer."""

    def facts(self) -> dict[str, Any]:
        """Return what it adds to the summary."""
