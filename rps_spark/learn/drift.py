"""Notice that predictions have got worse: overall with river's KSWIN, and then for which labels."""

from dataclasses import dataclass, field

import numpy as np
from river.drift import KSWIN
from scipy.stats import hypergeom

from rps_spark.patterns.compiled import Flags, Ints

ALPHA, WINDOW, RECENT = 0.1, 100, 30
# KSWIN says nothing until its window is full, so one batch must be able to fill it.
READINGS_A_BATCH = 4 * RECENT
_FALL_IN_STANDARD_ERRORS, _SMALLEST_FALL = 4, 0.2
# How unlikely by chance a fall must be: of all rows' accuracy, and of one label's recall.
_OVERALL_LEVEL, _LABEL_LEVEL = 0.005, 1e-4
_FADING = 1 - 1 / WINDOW

Count = tuple[float, float]
"""Right predictions, and rows."""


@dataclass
class Monitor:
    window: list[float] = field(default_factory=list)
    """The accuracy of the latest small groups of rows."""
    unchecked: int = 0
    recalls: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each label's number, its right predictions and its rows in the recent past."""
    recent: list[Count] = field(default_factory=list)
    """What the latest readings were made of."""
    past: Count = (0.0, 0.0)
    """The sum of the readings before those, fading."""

    def has_drifted(self, correct: Flags, rng: np.random.Generator) -> bool:
        groups = min(READINGS_A_BATCH, len(correct))
        starts = np.arange(groups) * len(correct) // max(groups, 1)
        rights, sizes = np.add.reduceat(correct, starts, dtype=float), np.diff(starts, append=len(correct))
        drifted = False
        for right, rows in zip(rights.tolist(), sizes.tolist(), strict=True):
            self._read(right, rows)
            # At this alpha, a test at every reading would raise a false alarm in most batches.
            if len(self.window) == WINDOW and self.unchecked >= RECENT:
                self.unchecked = 0
                # Readings of few rows scatter more than those of many, and KSWIN takes that too for a change.
                if self._has_fallen(rng) and _chance_of_fall(self.past, np.sum(self.recent, axis=0)) < _OVERALL_LEVEL:
                    drifted, self.past = True, (0.0, 0.0)
        return drifted

    def _read(self, right: float, rows: int) -> None:
        self.window, self.unchecked = [*self.window, right / rows][-WINDOW:], self.unchecked + 1
        self.recent.append((right, rows))
        if len(self.recent) > RECENT:
            right, size = self.recent.pop(0)
            self.past = self.past[0] * _FADING + right, self.past[1] * _FADING + size

    def _has_fallen(self, rng: np.random.Generator) -> bool:
        if np.mean(self.window[-RECENT:]) >= np.mean(self.window[:-RECENT]):
            return False
        detector = KSWIN(ALPHA, WINDOW, RECENT, seed=int(rng.integers(2**31)), window=self.window[:-1])
        detector.update(self.window[-1])
        return bool(detector.drift_detected)

    def changed_labels(self, labels: Ints, correct: Flags) -> list[int]:
        """Those whose recall has fallen too far for chance: what was learnt of them no longer holds."""
        changed = []
        rows, right = np.bincount(labels), np.bincount(labels, correct)
        for label in np.flatnonzero(rows).tolist():
            now = (int(right[label]), int(rows[label]))
            before = self.recalls.pop(str(label), None)
            if before and _has_collapsed(before, now):
                changed.append(label)
            else:
                self.recalls[str(label)] = (before[0] // 2 + now[0], before[1] // 2 + now[1]) if before else now
        return changed


def _has_collapsed(before: tuple[int, int], now: tuple[int, int]) -> bool:
    pooled = (before[0] + now[0]) / (before[1] + now[1])
    error = (pooled * (1 - pooled) * (1 / before[1] + 1 / now[1])) ** 0.5
    fall = before[0] / before[1] - now[0] / now[1]
    # Standard errors alone would condemn a rare label for one wrong row.
    return fall > max(_SMALLEST_FALL, _FALL_IN_STANDARD_ERRORS * error) and _chance_of_fall(before, now) < _LABEL_LEVEL


def _chance_of_fall(before: Count, now: Count) -> float:
    """That so few are right now, if nothing has changed: Fisher's exact test."""
    (right_before, rows_before), (right, rows) = map(round, before), map(round, now)
    return float(hypergeom.cdf(right, rows_before + rows, right_before + right, rows))
