"""What a comparison needs of a way to rank slices of rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from rps_spark.mining.findings import Residuals
from rps_spark.mining.miner import Found
from rps_spark.mining.populations import Population
from rps_spark.mining.search import Score
from rps_spark.mining.significance import SearchSize
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.tasks.passes import Passes


class Findings(NamedTuple):
    """The patterns that are listed, in order, with their p-values and the share that they explain together."""

    found: Found
    p_values: Floats
    explained: float | None


class Figures(NamedTuple):
    """The columns of an answer, and what they add to its summary."""

    columns: dict[str, Any]
    facts: dict[str, Any]
    warnings: list[str]


class JointResiduals(Residuals, Protocol):
    def explained(self, is_significant: Flags) -> float | None:
        """Return the share that the findings explain together, if it follows from the patterns alone."""


class Ranking(Protocol):
    """A score for slices, with their tests and their figures."""

    name: str
    """The figure that ranks."""
    searched: Sequence[Population]
    """The populations whose sums the score takes."""
    counted: Sequence[Population]
    """For each group, the population in which the overlaps of slices are counted."""
    score: Score
    """A pattern that scores 0 is not listed."""
    explains: float
    """A shorter pattern explains a longer one if it has this much of its effect."""
    lists_best: bool
    """Whether the best pattern is listed even if a shorter one explains it."""
    most_patterns: int
    """The longest ranking from which findings are chosen."""

    def promise(self, found: Found, ranked: Found) -> Floats:
        """Return how much some patterns are worth a look, whatever their scores, beside those that are `ranked`."""

    def effects(self, found: Found) -> Floats:
        """Return how much each pattern shows, with a sign for its direction."""

    def log_tails(self, found: Found) -> Passes[Floats]:
        """Return the log of the chance that each pattern by itself would show as much, in its direction."""

    def in_order(self, found: Found, is_significant: Flags) -> Ints:
        """Return the indexes of the patterns that may be listed, in the order in which they are tried."""

    def rivals(self, found: Found) -> Passes[Ints]:
        """Return the patterns that are listed after the best one, since the data cannot tell them from it."""

    def residuals(self, found: Found) -> JointResiduals:
        """Return what the patterns show before any finding is allowed for."""

    def figures(self, findings: Findings, size: SearchSize) -> Passes[Figures]:
        """Return the figures of the findings."""
