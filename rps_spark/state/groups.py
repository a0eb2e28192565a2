"""The groups of a long table that a stream has counted, by which it notices a line that joins one of them.

An entry holds the sorted 64-bit hashes of some keys of one period. A state with no periods has the one period 0.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Words
from rps_spark.state.key_index import KeyEntry, KeyIndex

Hashes = Mapping[int, Words]
"""The sorted hashes of the groups of each period."""

_MOST_IN_AN_ENTRY = 1 << 19
_STORED = np.dtype("<u8")


def _place(name: str) -> tuple[int, int]:
    """Return an entry's period, and its number there."""
    period, number = name.split()
    return int(period), int(number)


def _hashes(index: KeyIndex, name: str) -> Words:
    return np.frombuffer(index.content(name), _STORED)


def known_groups(index: KeyIndex, new: Hashes) -> dict[int, int]:
    """Count, for each period that has any, those of the `new` groups that it has already."""
    wanted = np.sort(np.concatenate([np.empty(0, np.uint64), *new.values()]))
    counts = Counter[int]()
    for name in index.entries:
        fewer, more = sorted((wanted, _hashes(index, name)), key=len)
        if len(fewer):
            counts[_place(name)[0]] += int((more[np.searchsorted(more, fewer) % len(more)] == fewer).sum())
    return dict(+counts)


def remembered(index: KeyIndex) -> Counter[int]:
    """Count the groups that are remembered of each period."""
    counts = Counter[int]()
    for name, entry in index.entries.items():
        counts[_place(name)[0]] += entry.rows
    return counts


def only_groups(index: KeyIndex, stays: Callable[[int], bool]) -> KeyIndex:
    return index.only(lambda name: stays(_place(name)[0]))


def with_groups(index: KeyIndex, new: Hashes, place_of: Callable[[int], int]) -> KeyIndex:
    """Add groups under the period at which each is kept, move any that now belong elsewhere, and forget the oldest."""
    names = sorted(index.entries, key=_place)
    moving = [name for name in names if place_of(_place(name)[0]) != _place(name)[0]]
    added = [*((_place(name)[0], _hashes(index, name)) for name in moving), *new.items()]
    entries = {_place(name): index.entries[name] for name in names if name not in moving}
    numbers = {period: number + 1 for period, number in entries}
    for period, hashes in added:
        period = place_of(period)
        for start in range(0, len(hashes), _MOST_IN_AN_ENTRY):
            number = numbers.get(period, 0)
            some = hashes[start : start + _MOST_IN_AN_ENTRY]
            # Joining entries of like size keeps them few, and seldom writes a large one again.
            while (last := entries.get((period, number - 1))) and last.rows <= min(
                2 * len(some), _MOST_IN_AN_ENTRY // 2
            ):
                number -= 1
                some = np.sort(np.append(some, np.frombuffer(entries.pop((period, number)).content or b"", _STORED)))
            entries[period, number] = KeyEntry(some.astype(_STORED).tobytes(), len(some))
            numbers[period] = number + 1
    latest_first = sorted(entries, reverse=True)
    fits = np.cumsum([entries[place].rows for place in latest_first]) <= limits.MAX_REMEMBERED_GROUPS
    return replace(index, entries={"{} {}".format(*place): entries[place] for place in compress(latest_first, fits)})
