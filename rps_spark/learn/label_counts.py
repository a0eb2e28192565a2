"""How often each label was true, predicted, and both. Executors use this module, so it needs no scikit-learn."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.phrases import counted

_FEW_ROWS = 100
# A label is hardly ever caught if its recall is under this, on at least so many rows.
_LOW_RECALL = 0.1
_ROWS_FOR_RECALL = 20
_MOST_NAMED = 3


@dataclass(frozen=True)
class LabelCounts:
    """Counts by label, of rows that had both a label and a prediction."""

    true: Counter[Any] = field(default_factory=Counter)
    predicted: Counter[Any] = field(default_factory=Counter)
    right: Counter[Any] = field(default_factory=Counter)

    @staticmethod
    def of(labels: pa.Array, predicted: Ints, known: Sequence[Any]) -> "LabelCounts":
        """Count the rows whose label is not null. `predicted` are indexes into the `known` labels."""
        has_label = labels.is_valid()
        true = labels.filter(has_label)
        if not len(true):
            return LabelCounts()
        guessed = pa.array(known, labels.type).take(predicted).filter(has_label)
        return LabelCounts(_counted(true), _counted(guessed), _counted(true.filter(pc.equal(true, guessed))))

    def __add__(self, other: "LabelCounts") -> "LabelCounts":
        return LabelCounts(self.true + other.true, self.predicted + other.predicted, self.right + other.right)

    @property
    def rows(self) -> int:
        return self.true.total()

    @property
    def accuracy(self) -> float | None:
        return _share(self.right.total(), self.rows)

    def as_stored(self) -> list[list[Any]]:
        """Return lists for JSON, whose keys could only be text."""
        return [[label, self.true[label], self.predicted[label], self.right[label]] for label in self._labels()]

    @staticmethod
    def from_stored(stored: Sequence[Sequence[Any]]) -> "LabelCounts":
        return LabelCounts(*(Counter({entry[0]: entry[place] for entry in stored}) for place in (1, 2, 3)))

    def summary(self) -> dict[str, Any]:
        label_scores = {
            label: {
                "rows": self.true[label],
                "precision": _share(self.right[label], self.predicted[label]),
                "recall": _share(self.right[label], self.true[label]),
            }
            for label in self._labels()
        }
        majority_rows = max(self.true.values(), default=0)
        return {"label_scores": label_scores, "majority_accuracy": _share(majority_rows, self.rows)}

    def warnings(self) -> list[str]:
        """Say why the accuracy may mislead."""
        if not self.rows:
            return []
        if self.rows < _FEW_ROWS:
            return [
                f"the accuracy, precision and recall rest on only {counted(self.rows, 'row')}, so they may be far off. "
                "Give more labelled rows, or smaller batches, since the first is only learnt from."
            ]
        return self._unless_better_than_majority() + self._missed_labels()

    def _unless_better_than_majority(self) -> list[str]:
        majority = self._labels()[0]
        its_rows = self.true[majority]
        # A gain within a standard error of the majority's mistakes is none.
        if self.right.total() - its_rows > math.sqrt(self.rows - its_rows):
            return []
        return [
            f"the model does no better than the majority: it is right for {self.accuracy:.1%} of the rows, and always "
            f"predicting {majority!r} would be right for {its_rows / self.rows:.1%}. Judge it by each label's "
            "precision and recall."
        ]

    def _missed_labels(self) -> list[str]:
        missed = [
            f"{label!r} ({self.right[label]:,} of {self.true[label]:,} rows)"
            for label in self._labels()
            if self.true[label] >= _ROWS_FOR_RECALL and self.right[label] < _LOW_RECALL * self.true[label]
        ]
        if not missed:
            return []
        named = ", ".join(missed[:_MOST_NAMED])
        others = f" and {counted(len(missed) - _MOST_NAMED, 'other label')}" if len(missed) > _MOST_NAMED else ""
        return [
            f"the model hardly ever catches {named}{others}. To find such rows, rank all by their probability of "
            "that label."
        ]

    def _labels(self) -> list[Any]:
        """List the labels, the commonest first."""
        return sorted(self.true.keys() | self.predicted.keys(), key=lambda label: (-self.true[label], label))


def _counted(labels: pa.Array) -> Counter[Any]:
    distinct, counts = labels.value_counts().flatten()
    return Counter(dict(zip(distinct.to_pylist(), counts.to_pylist(), strict=True)))


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None
