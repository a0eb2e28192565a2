"""Tell closed patterns: those to which no item can be added without losing a row.

A witness is an item and a place for it that every row with the pattern allows, as in Wang and Han's BIDE.
It is absorbing if it also holds for each pattern that begins with this one, so that none of those is closed either.
Under a limit on gaps a new step counts only at either end, since one in the middle could win the pattern more rows.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.paths import flatten
from rps_spark.mining.row_index import NO_LIMIT, RowIndex
from rps_spark.patterns.compiled import Codes, Flags, Ints, kernel


class Witnesses(NamedTuple):
    is_seen: Flags
    """For each pattern, whether any row has it."""
    keys: Ints
    """A pattern's number times 2**40, plus a number for the witness that is odd if it is absorbing."""

    def merge(self, other: "Witnesses") -> "Witnesses":
        unopposed = [one.keys[~two.is_seen[one.keys >> 40]] for one, two in ((self, other), (other, self))]
        return Witnesses(
            self.is_seen | other.is_seen, np.concatenate([np.intersect1d(self.keys, other.keys), *unopposed])
        )

    def verdicts(self) -> tuple[Flags, Flags]:
        """Whether each pattern is closed, and whether it is absorbed."""
        patterns = np.arange(len(self.is_seen))
        return ~np.isin(patterns, self.keys >> 40), np.isin(patterns, self.keys[self.keys & 1 > 0] >> 40)


def witnesses(index: RowIndex, paths: pa.Array, most_steps: int) -> tuple[Witnesses, int]:
    """And the steps taken. If those pass `most_steps`, the work is unfinished."""
    is_seen, keys, steps = _witnesses(index, *flatten(paths), most_steps)
    return Witnesses(is_seen, keys), steps


@kernel
def _witnesses(index: RowIndex, offsets: Ints, symbols: Ints, most_steps: int) -> tuple[Flags, Ints, int]:
    items, longest = len(index.posting_offsets) - 1, 0
    for pattern in range(len(offsets) - 1):
        longest = max(longest, offsets[pattern + 1] - offsets[pattern])
    # For each witness, the last row that allowed it, as a number that no other pattern's rows share.
    allowed_by = np.zeros(2 * items * (2 * longest + 1 if index.are_sequences else 2), np.int64)
    is_seen, keys, marks = np.zeros(len(offsets) - 1, np.bool_), [0][:0], np.zeros(items, np.bool_)
    number = steps = 0
    for pattern in range(len(offsets) - 1):
        path = symbols[offsets[pattern] : offsets[pattern + 1]]
        if not len(path) or steps > most_steps:
            continue
        starts = np.append(np.flatnonzero((path & 1 > 0) | (np.arange(len(path)) == 0)), len(path))
        alive, last_row, code = np.empty(0, np.int64), -1, path.max() >> 1
        for position in index.postings[index.posting_offsets[code] : index.posting_offsets[code + 1]]:
            row = index.row_of[position]
            if row == last_row:
                continue
            last_row = row
            steps += 50 + 8 * len(starts) * (index.offsets[row + 1] - index.offsets[row])
            is_contained, allowed = _allowed(index, row, path, starts, marks)
            if not is_contained:
                continue
            number += 1
            allowed_by[allowed] = number
            alive = alive[allowed_by[alive] == number] if is_seen[pattern] else np.unique(allowed)
            is_seen[pattern] = True
            if not len(alive):
                break
        for witness in alive:
            keys.append(pattern << 40 | int(witness))
        steps += 100 * len(alive)
    return is_seen, np.array(keys), steps


@kernel
def _allowed(index: RowIndex, row: int, path: Ints, starts: Ints, marks: Flags) -> tuple[bool, Ints]:
    """Whether the row has the pattern, and the witnesses that it allows.

    Place 2j is a new step before the pattern's step j, and place 2j + 1 is within that step.
    """
    span, parts, items = slice(index.offsets[row], index.offsets[row + 1]), len(starts) - 1, len(marks)
    codes, step_of = index.codes[span], index.step_of[span]
    length = step_of[-1] + 1
    lacks = np.empty((parts, length), np.int64)
    # The pattern's first j steps end at step `earliest[j]` at the soonest.
    earliest = np.full(parts + 1, -1)
    for part in range(parts):
        own = path[starts[part] : starts[part + 1]] >> 1
        marks[own], lacks[part] = True, len(own)
        for at in range(len(codes)):
            lacks[part, step_of[at]] -= marks[codes[at]]
        marks[own], step = False, earliest[part] + 1
        while step < length and lacks[part, step]:
            step += 1
        if step == length:
            return False, np.empty(0, np.int64)
        earliest[part + 1] = step
    if index.reach != NO_LIMIT:
        return _allowed_within_reach(codes, step_of, lacks, path, starts, marks, index.reach)
    # Its steps from j on start at `latest[0, j]` at the latest, or at `latest[1, j]` if it is to end at its soonest.
    latest = np.full((2, parts + 1), length, np.int64)
    latest[1, parts] = earliest[parts] + 1
    for kind in range(2):
        for part in range(parts - 1, -1, -1):
            step = latest[kind, part + 1] - 1
            while lacks[part, step]:
                step -= 1
            latest[kind, part] = step

    allowed, count = np.empty(len(codes) * (4 * parts + 2), np.int64), 0
    for place in range(2 * parts + 1):
        part, is_within = place >> 1, place & 1
        own = path[starts[part] : starts[part + is_within]] >> 1
        marks[own] = True
        for at in range(len(codes) if is_within or index.are_sequences else 0):
            code, step = codes[at], step_of[at]
            if step <= earliest[part] or marks[code] or (is_within and lacks[part, step]):
                continue
            # A longer pattern may add to the last step, and then end in another step of the row.
            is_final = place < 2 * parts - 1 or (is_within and latest[0, part] == earliest[parts] and code > own[-1])
            for kind in range(2 if is_final else 1):
                if step < latest[kind, part + is_within]:
                    allowed[count] = 2 * (place * items + code) + kind
                    count += 1
        marks[own] = False
    return True, allowed[:count]


@kernel
def _allowed_within_reach(
    codes: Codes, step_of: Codes, lacks: Ints, path: Ints, starts: Ints, marks: Flags, reach: int
) -> tuple[bool, Ints]:
    """As `_allowed`, with no absorbing witness."""
    (parts, length), items = lacks.shape, len(marks)
    # First each part keeps the steps that the parts before it lead to, and then those that lead on to the rest.
    fits, near = lacks == 0, np.zeros((2, length), np.bool_)
    for part in range(1, parts):
        fits[part] &= _after(fits[part - 1], reach)
    for part in range(parts - 2, -1, -1):
        fits[part] &= _after(fits[part + 1, ::-1].copy(), reach)[::-1]
    near[0], near[1] = _after(fits[0, ::-1].copy(), reach)[::-1], _after(fits[-1], reach)
    allowed, count = np.empty(len(codes) * (parts + 2), np.int64), 0
    for place in range(2 * parts + 1):
        own = path[starts[place >> 1] : starts[(place + 1) >> 1]] >> 1
        marks[own] = True
        for at in range(len(codes) if place & 1 or place in (0, 2 * parts) else 0):
            if not marks[codes[at]] and (
                fits[place >> 1, step_of[at]] if place & 1 else near[int(place > 0), step_of[at]]
            ):
                allowed[count], count = 2 * (place * items + codes[at]), count + 1
        marks[own] = False
    return bool(fits[0].any()), allowed[:count]


@kernel
def _after(steps: Flags, reach: int) -> Flags:
    follows, last = np.zeros(len(steps), np.bool_), -reach - 1
    for step in range(len(steps)):
        follows[step], last = step - last <= reach, step if steps[step] else last
    return follows
