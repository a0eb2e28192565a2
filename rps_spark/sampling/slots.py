"""The slots of a reservoir: references to rows, copied only when that frees memory."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.deferred_rows import AnyRows, all_itemised
from rps_spark.patterns.rows import Rows, concatenate

Holder = TypeVar("Holder")

_MAX_PIECES = 64
# So many items that no slot refers to are not worth a copy.
_SLACK_ITEMS = 1 << 23
_LEAN_ROWS_A_SLOT = 3


@dataclass(frozen=True, eq=False)
class Slots:
    """A row or a pattern in each slot, with the time step at which it arrived.

    pieces: the rows that the slots refer to, and maybe others. They are numbered as if laid end to end.
    rows: (slots,) the number of each slot's row.
    times: (slots,) its time step.
    """

    pieces: tuple[AnyRows, ...]
    rows: Ints
    times: Floats

    @staticmethod
    def of(rows: AnyRows, indexes: Ints, times: Floats) -> "Slots":
        """Fill slots with the `rows` at `indexes`."""
        if isinstance(rows, Rows):
            return Slots((rows,), indexes, times)
        # Cells take more room than items, so those of the other rows are let go at once.
        used, numbers = np.unique(indexes, return_inverse=True)
        return Slots((rows.take(used),), numbers, times)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the rows that the slots refer to, so that little travels to the driver."""
        slots = self.compacted()
        return Slots, (slots.pieces, slots.rows, slots.times)

    @property
    def _held_rows(self) -> int:
        return sum(len(piece) for piece in self.pieces)

    def at(self, positions: Ints) -> "Slots":
        """Return the slots at `positions`, without copying any row."""
        return Slots(self.pieces, self.rows[positions], self.times[positions])

    def replaced(self, positions: Ints, new: "Slots") -> "Slots":
        """Return these slots with the `new` ones put at `positions`."""
        rows = self.rows.copy()
        rows[positions] = new.rows + self._held_rows
        times = self.times.copy()
        times[positions] = new.times
        return Slots(self.pieces + new.pieces, rows, times).compact_if_fragmented()

    def followed_by(self, other: "Slots") -> "Slots":
        rows = np.concatenate([self.rows, other.rows + self._held_rows])
        times = np.concatenate([self.times, other.times])
        return Slots(self.pieces + other.pieces, rows, times)

    def without_times(self) -> "Slots":
        """Return these slots with NaN for every time step."""
        return Slots(self.pieces, self.rows, np.full(len(self.times), np.nan))

    def compact_if_fragmented(self) -> "Slots":
        """Compact the slots if their pieces have grown too many, or much larger than the first one."""
        held = sum(piece.size + len(piece) for piece in self.pieces)
        if held > 2 * self.pieces[0].size + _SLACK_ITEMS or len(self.pieces) > _MAX_PIECES:
            return self.compacted()
        return self

    def pruned(self) -> "Slots":
        """Compact the slots, with no slack, if most of the rows that they hold are others."""
        return self.compacted() if self._held_rows > _LEAN_ROWS_A_SLOT * len(self.rows) else self

    def compacted(self) -> "Slots":
        """Return the same slots over one piece, which holds only the rows that they refer to."""
        is_used = np.zeros(self._held_rows, np.bool_)
        is_used[self.rows] = True
        used = np.flatnonzero(is_used)
        new_numbers = np.empty(len(is_used), np.int32)
        new_numbers[used] = np.arange(len(used))
        parts: list[AnyRows] = []
        start = 0
        for piece in self.pieces:
            low, high = np.searchsorted(used, (start, start + len(piece)))
            if low < high:
                is_all_used = high - low == len(piece)
                parts.append(piece if is_all_used else piece.take(used[low:high] - start))
            start += len(piece)
        piece = concatenate(list(all_itemised(parts)))
        return Slots((piece,), new_numbers[self.rows].astype(np.int64), self.times)

    def only_piece(self) -> Rows:
        """Return the rows of slots that have only one piece, as compacted ones have."""
        (piece,) = self.pieces
        return piece.itemised()

    def contents(self) -> Rows:
        """Return a row for each slot, in slot order."""
        slots = self if len(self.pieces) == 1 else self.compacted()
        return slots.only_piece().take(slots.rows)


def with_pruned_slots(holder: Holder, name: str = "slots") -> Holder:
    """Return a dataclass with the slots in its field of this name made lean. It may be None, or have no slots."""
    held: Any = holder
    slots = None if holder is None else getattr(holder, name)
    return holder if slots is None else cast(Holder, replace(held, **{name: slots.pruned()}))
