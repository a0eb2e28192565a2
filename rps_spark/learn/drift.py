"""Notice that predictions have got worse: overall with river's KSWIN, and then for which labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from river.drift import KSWIN
from scipy.stats import hypergeom

from rps_spark.patterns.compiled import Flags, Ints

# KSWIN tests the RECENT latest accuracies against the rest of its WINDOW, at the level ALPHA.
ALPHA = 0.1
WINDOW = 100
RECENT = 30
# KSWIN says nothing until its window is full, so one batch must be able to fill it.
GROUPS_PER_BATCH = 4 * RECENT
# How far a label's recall must fall.
_SMALLEST_FALL = 0.2
_FALL_IN_STANDARD_ERRORS = 4
# How unlikely by chance a fall must be: of all rows' accuracy, and of one label's recall.
_OVERALL_LEVEL = 0.005
_LABEL_LEVEL = 1e-4
_FADING = 1 - 1 / WINDOW


class Hits(NamedTuple):
    """How many predictions were right, of how many."""

    right: float = 0.0
    rows: float = 0.0

    @property
    def share(self) -> float:
        return self.right / self.rows

    def plus(self, other: "Hits") -> "Hits":
        return Hits(self.right + other.right, self.rows + other.rows)


@dataclass
class DriftMonitor:
    """Watches whether each prediction was right. It tests the accuracies of small groups of rows."""

    window: list[float] = field(default_factory=list)
    """The latest accuracies, oldest first."""
    recent_sizes: list[int] = field(default_factory=list)
    """How many rows each of the last groups had, for RECENT of them at most."""
    past: Hits = field(default_factory=Hits)
    """The sum of the groups before those, fading."""
    unchecked: int = 0
    """How many groups have come since the last test."""
    recalls: dict[int, Hits] = field(default_factory=dict)
    """Each label's hits in the recent past, by its number."""

    def has_drifted(self, correct: Flags, rng: np.random.Generator) -> bool:
        """Take in which of a batch's predictions were right, and tell whether accuracy has fallen."""
        drifted = False
        for hits in _hits_by_group(correct):
            self._add(hits)
            # At this alpha, a test after every group would raise a false alarm in most batches.
            if len(self.window) < WINDOW or self.unchecked < RECENT:
                continue
            self.unchecked = 0
            # Groups of few rows scatter more than those of many, and KSWIN takes that too for a change.
            if self._kswin_sees_fall(rng) and _chance_of_fall(self.past, self._recent_total()) < _OVERALL_LEVEL:
                drifted = True
                self.past = Hits()
        return drifted

    def changed_labels(self, labels: Ints, correct: Flags) -> list[int]:
        """Take in a batch, and return the labels whose recall has fallen too far for chance."""
        rows = np.bincount(labels)
        right = np.bincount(labels, correct)
        changed = []
        for label in np.flatnonzero(rows).tolist():
            now = Hits(int(right[label]), int(rows[label]))
            before = self.recalls.pop(label, None)
            if before is None:
                self.recalls[label] = now
            elif _has_collapsed(before, now):
                changed.append(label)
            else:
                self.recalls[label] = Hits(before.right // 2, before.rows // 2).plus(now)
        return changed

    def as_stored(self) -> dict[str, Any]:
        """Return what a state stores."""
        return {
            "window": self.window,
            "unchecked": self.unchecked,
            "recalls": {str(label): hits for label, hits in self.recalls.items()},
            "recent": self._recent(),
            "past": self.past,
        }

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "DriftMonitor":
        """Make one from what a state stores. Format 1 has no `recent` and no `past`."""
        return DriftMonitor(
            window=stored["window"],
            recent_sizes=[rows for _, rows in stored.get("recent", ())],
            past=Hits(*stored.get("past", ())),
            unchecked=stored["unchecked"],
            recalls={int(label): Hits(*hits) for label, hits in stored["recalls"].items()},
        )

    def _add(self, hits: Hits) -> None:
        self.window.append(hits.share)
        del self.window[:-WINDOW]
        self.recent_sizes.append(int(hits.rows))
        self.unchecked += 1
        if len(self.recent_sizes) > RECENT:
            oldest = _hits_of(self.window[-RECENT - 1], self.recent_sizes.pop(0))
            self.past = Hits(self.past.right * _FADING, self.past.rows * _FADING).plus(oldest)

    def _recent(self) -> list[Hits]:
        first = len(self.window) - len(self.recent_sizes)
        return list(map(_hits_of, self.window[first:], self.recent_sizes))

    def _recent_total(self) -> Hits:
        return Hits(*np.sum(self._recent(), axis=0))

    def _kswin_sees_fall(self, rng: np.random.Generator) -> bool:
        # KSWIN would report a rise too.
        if np.mean(self.window[-RECENT:]) >= np.mean(self.window[:-RECENT]):
            return False
        detector = KSWIN(ALPHA, WINDOW, RECENT, seed=int(rng.integers(2**31)), window=self.window[:-1])
        detector.update(self.window[-1])
        return bool(detector.drift_detected)


def _hits_by_group(correct: Flags) -> list[Hits]:
    """Cut a batch into groups of consecutive rows, of nearly one size, and count the hits of each."""
    groups = min(GROUPS_PER_BATCH, len(correct))
    starts = np.arange(groups) * len(correct) // max(groups, 1)
    right = np.add.reduceat(correct, starts, dtype=float)
    rows = np.diff(starts, append=len(correct))
    return list(map(Hits, right.tolist(), rows.tolist()))


def _hits_of(accuracy: float, rows: int) -> Hits:
    return Hits(float(round(accuracy * rows)), rows)


def _has_collapsed(before: Hits, now: Hits) -> bool:
    """Tell whether a label's recall has fallen far, and further than chance allows."""
    pooled = before.plus(now).share
    standard_error = (pooled * (1 - pooled) * (1 / before.rows + 1 / now.rows)) ** 0.5
    is_far = before.share - now.share > max(_SMALLEST_FALL, _FALL_IN_STANDARD_ERRORS * standard_error)
    # Standard errors alone would condemn a rare label for one wrong row.
    return is_far and _chance_of_fall(before, now) < _LABEL_LEVEL


def _chance_of_fall(before: Hits, now: Hits) -> float:
    """Return the chance that so few are right now, if nothing has changed. This is Fisher's exact test."""
    before = Hits(*map(round, before))
    now = Hits(*map(round, now))
    both = before.plus(now)
    return float(hypergeom.cdf(now.right, both.rows, both.right, now.rows))
