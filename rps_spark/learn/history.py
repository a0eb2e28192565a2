"""What a learner has done with each batch, and how well it predicted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

RECORDED_BATCHES = 10_000


@dataclass
class History:
    """The counts and sums cover all batches, and the lists the latest. A state stores the fields by their names."""

    batches: int = 0
    labelled_rows: int = 0
    scored: int = 0
    """How many batches were scored."""
    accuracy_sum: float = 0.0
    accuracy: list[float] = field(default_factory=list)
    """The accuracy of each of `predicted_batches`."""
    predicted_batches: list[int] = field(default_factory=list)
    learning_batches: list[int] = field(default_factory=list)
    drift_batches: list[int] = field(default_factory=list)

    def note_score(self, batch: int, accuracy: float) -> None:
        _append(self.accuracy, accuracy)
        _append(self.predicted_batches, batch)
        self.scored += 1
        self.accuracy_sum += accuracy

    def note_learning(self, batch: int) -> None:
        _append(self.learning_batches, batch)

    def note_drift(self, batch: int) -> None:
        _append(self.drift_batches, batch)

    def rescore(self, accuracies: Mapping[int, float]) -> None:
        """Replace all scores so far by these, which are keyed by batch."""
        self.scored = 0
        self.accuracy_sum = 0.0
        self.accuracy = []
        self.predicted_batches = []
        for batch, accuracy in sorted(accuracies.items()):
            self.note_score(batch, accuracy)

    def summary(self) -> dict[str, Any]:
        return {
            "average_accuracy": self.accuracy_sum / self.scored if self.scored else None,
            "accuracy": list(self.accuracy),
            "predicted_batches": list(self.predicted_batches),
            "learning_batches": list(self.learning_batches),
            "drift_batches": list(self.drift_batches),
        }


def _append(values: list[Any], value: float) -> None:
    values.append(value)
    del values[:-RECORDED_BATCHES]
