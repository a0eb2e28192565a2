"""Which model learns, and when."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option

UNLABELLED = "?"
# Under `freq`, nearly every drawn pattern is long and occurs in one row only.
FEATURE_LAW: dict[str, Any] = {"measure": "decay", "alpha": 0.001}
LAW_OPTIONS = ("measure", "alpha", "min_norm", "max_norm", "max_gap")


@dataclass(frozen=True)
class Plan:
    """A model and its schedule: `learn` batches of learning, then `predict` of predicting only, and so on.

    Without a schedule, every batch is predicted and then learnt from.
    """

    model: Any = "huber"
    learn: int | None = None
    predict: int | None = None

    def __post_init__(self) -> None:
        if (self.learn is None) != (self.predict is None):
            raise InputError(
                f"{option('learn')} and {option('predict')} go together. Give both, or neither to learn from every "
                "batch."
            )
        for name, value in ((option("learn"), self.learn), (option("predict"), self.predict)):
            if value is not None and (not isinstance(value, int) or value < 1):
                raise InputError(f"{name} must be a whole number of batches, 1 or more, not {value!r}.")

    def learns(self, batch: int) -> bool:
        """Tell whether the schedule has this batch learnt from."""
        if self.learn is None or self.predict is None:
            return True
        return batch % (self.learn + self.predict) < self.learn

    def scores(self, batch: int) -> bool:
        """Tell whether this batch's accuracy counts."""
        return self.learn is None or not self.learns(batch)


def with_feature_law(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are given, with the paper's decay unless they name a measure."""
    given = {name: value for name, value in options.items() if value is not None}
    if "measure" in given:
        return given
    return FEATURE_LAW | given


def is_law_open(options: Mapping[str, Any]) -> bool:
    """Tell whether no option says which patterns to draw, so that a classifier is to find that out."""
    return all(options.get(name) is None for name in LAW_OPTIONS)
