"""Which rules a question asks for."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rps_spark.errors import InputError
from rps_spark.mining.rule_search import SORTS
from rps_spark.mining.rules import RuleMeter
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, is_number
from rps_spark.tasks.options import Options, options_by_support

# Under lift and confidence, the best rules would otherwise be flukes of a few rows.
_DEFAULT_SHARE = 0.001
_FEWEST_ROWS = 10


class _UnlessAsked(float):
    """A default that holds only for the most frequent rules. It is told from the same number by its type."""


DEFAULT_CONFIDENCE = _UnlessAsked(0.5)


@dataclass(frozen=True)
class RuleFilter:
    """What a rule must reach, the items that it must have, and how rules are ranked."""

    min_confidence: float = DEFAULT_CONFIDENCE
    min_lift: float = 1.0
    contains: Sequence[str] = ()
    sort: str = "leverage"
    consequent: Sequence[str] = ()
    min_support: float | None = None
    one_way: bool = False
    """Whether an itemset is listed once, by the best of its rules."""

    def __post_init__(self) -> None:
        check_choice("sort", self.sort, SORTS)
        if not isinstance(self.min_confidence, numbers.Real) or not 0 <= self.min_confidence <= 1:
            raise InputError(
                f"{option('min_confidence')} must be a share from 0 to 1, such as 0.5, not {self.min_confidence!r}."
            )
        if not isinstance(self.min_lift, numbers.Real) or not 0 <= self.min_lift < math.inf:
            raise InputError(f"{option('min_lift')} must be a finite number, 0 or more, not {self.min_lift!r}.")
        if self.min_support is not None and not (is_number(self.min_support) and 0 <= self.min_support < math.inf):
            raise InputError(
                f"{option('min_support')} must be a number of rows, or below 1 a share of them, not "
                f"{self.min_support!r}."
            )

    @property
    def asks_for_most_frequent(self) -> bool:
        return self.sort == "support" and not self.consequent

    @property
    def least_confidence(self) -> float:
        is_waived = isinstance(self.min_confidence, _UnlessAsked) and not self.asks_for_most_frequent
        return 0.0 if is_waived else float(self.min_confidence)

    def options_from(self, keywords: dict[str, Any]) -> Options:
        """Check the options, and have a plain table read so that it can have the items that are named here."""
        return rule_options(keywords).asking_for([*self.contains, *self.consequent])

    def least_support(self, meter: RuleMeter) -> float:
        """Return the support that a rule must have, in rows."""
        if self.min_support is not None:
            return self.min_support * meter.row_count if self.min_support < 1 else self.min_support
        if self.sort in ("lift", "confidence"):
            return max(_DEFAULT_SHARE * meter.row_count, _FEWEST_ROWS / meter.sampling_efficiency)
        return 0.0


def rule_options(keywords: dict[str, Any]) -> Options:
    """Check the options for rules, whose patterns have at least two items."""
    if keywords.get("max_norm") == 1:
        raise InputError(
            f"a rule has at least two items, so {option('max_norm', 1)} allows none. Raise {option('max_norm')}."
        )
    options = options_by_support(keywords)
    settings = replace(options.settings, min_norm=max(options.settings.min_norm, 2))
    return replace(options, settings=settings)
