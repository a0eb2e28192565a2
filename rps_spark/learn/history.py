"""What a learner has done with each batch, and how well it predicted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rps_spark.learn.label_counts import LabelCounts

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
    label_counts: LabelCounts = field(default_factory=LabelCounts)
    """Of the scored batches, but for those that were scored before format 3."""

    def as_stored(self) -> dict[str, Any]:
        return vars(self) | {"label_counts": self.label_counts.as_stored()}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "History":
        return History(**{**stored, "label_counts": LabelCounts.from_stored(stored.get("label_counts", ()))})

    def note_score(self, batch: int, counts: LabelCounts) -> None:
        """Note how a batch was predicted, if any of its rows were scored."""
        accuracy = counts.accuracy
        if accuracy is None:
            return
        self.label_counts += counts
        _append(self.accuracy, accuracy)
        _append(self.predicted_batches, batch)
        self.scored += 1
        self.accuracy_sum += accuracy

    def note_learning(self, batch: int) -> None:
        _append(self.learning_batches, batch)

    def note_drift(self, batch: int) -> None:
        _append(self.drift_batches, batch)

    def rescore(self, counts: Mapping[int, LabelCounts]) -> None:
        """Replace all scores so far by these, which are keyed by batch."""
        self.scored = 0
        self.accuracy_sum = 0.0
        self.accuracy = []
        self.predicted_batches = []
        self.label_counts = LabelCounts()
        for batch in sorted(counts):
            self.note_score(batch, counts[batch])

    def summary(self) -> dict[str, Any]:
        return {
            "average_accuracy": self.accuracy_sum / self.scored if self.scored else None,
            "accuracy": list(self.accuracy),
            "predicted_batches": list(self.predicted_batches),
            "learning_batches": list(self.learning_batches),
            "drift_batches": list(self.drift_batches),
            **self.label_counts.summary(),
        }


def _append(values: list[Any], value: float) -> None:
    values.append(value)
    del values[:-RECORDED_BATCHES]
