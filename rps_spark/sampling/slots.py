"""The slots of a reservoir: references to rows, copied only when that frees memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate

_MAX_PIECES = 64
_SLACK_ITEMS = 1 << 22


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
        slots = Slots(self.pieces + new.pieces, rows, times)
        held = sum(len(piece.codes) + len(piece) for piece in slots.pieces)
        if held > 2 * len(self.pieces[0].codes) + _SLACK_ITEMS or len(slots.pieces) > _MAX_PIECES:
            return slots.compacted()
        return slots

    def compacted(self) -> "Slots":
        """The same slots in one piece that holds only what they refer to."""
        starts = np.cumsum([0, *map(len, self.pieces)])
        live = np.zeros(starts[-1], np.bool_)
        live[self.rows] = True
        live_parts = [
            piece.take(rows)
            for piece, start in zip(self.pieces, starts, strict=False)
            if len(rows := np.flatnonzero(live[start : start + len(piece)]))
        ]
        return Slots((concatenate(live_parts),), np.searchsorted(np.flatnonzero(live), self.rows), self.times)

    def contents(self) -> Rows:
        """A row for each slot, in slot order."""
        slots = self if len(self.pieces) == 1 else self.compacted()
        return slots.pieces[0].take(slots.rows)
