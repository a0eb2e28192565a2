"""The slots of a reservoir: references to rows, copied only when that frees memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate

_MAX_PIECES = 64
_SLACK_ITEMS = 1 << 23


@dataclass(frozen=True, eq=False)
class Slots:
    """Slot s holds row `rows[s]` of the pieces laid end to end, which arrived at `times[s]`."""

    pieces: tuple[Rows, ...]
    rows: Ints
    times: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled on the way to the driver, with only the rows that the slots refer to."""
        slots = self.compacted()
        return Slots, (slots.pieces, slots.rows, slots.times)

    def at(self, positions: Ints) -> "Slots":
        return Slots(self.pieces, self.rows[positions], self.times[positions])

    def replaced(self, positions: Ints, new: "Slots") -> "Slots":
        rows, times = self.rows.copy(), self.times.copy()
        rows[positions] = new.rows + sum(map(len, self.pieces))
        times[positions] = new.times
        return Slots(self.pieces + new.pieces, rows, times).unburdened()

    def followed_by(self, other: "Slots") -> "Slots":
        rows = np.concatenate([self.rows, other.rows + sum(map(len, self.pieces))])
        return Slots(self.pieces + other.pieces, rows, np.concatenate([self.times, other.times]))

    def unburdened(self) -> "Slots":
        """Compacted, if the pieces have come to hold much that no slot refers to."""
        held = sum(piece.size + len(piece) for piece in self.pieces)
        is_burdened = held > 2 * self.pieces[0].size + _SLACK_ITEMS or len(self.pieces) > _MAX_PIECES
        return self.compacted() if is_burdened else self

    def compacted(self) -> "Slots":
        """The same slots in one piece that holds only what they refer to."""
        starts = np.cumsum([0, *map(len, self.pieces)])
        live = np.zeros(starts[-1], np.bool_)
        live[self.rows] = True
        wanted, places = np.flatnonzero(live), np.empty(starts[-1], np.int32)
        places[wanted] = np.arange(len(wanted))
        live_parts = [
            piece.take(rows - start)
            for piece, start, rows in zip(
                self.pieces, starts, np.split(wanted, np.searchsorted(wanted, starts[1:])), strict=False
            )
            if len(rows)
        ]
        return Slots((concatenate(live_parts),), places[self.rows].astype(np.int64), self.times)

    def contents(self) -> Rows:
        """A row for each slot, in slot order."""
        slots = self if len(self.pieces) == 1 else self.compacted()
        return slots.pieces[0].take(slots.rows)
