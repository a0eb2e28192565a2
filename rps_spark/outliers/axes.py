"""The numbers by which rows are measured: a plain table's amounts, or how often a sequence has each event."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.outliers.reasons import single_items
from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.rows import Rows
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.values.cells import numbers_of
from rps_spark.values.conventions import Conventions
from rps_spark.values.durations import duration_text
from rps_spark.values.item_names import with_names
from rps_spark.writing.spelling import concat

Cells = Mapping[str, pa.Array]

_MOST_EVENTS = 100
# Amounts are held within this, so that no sum of them overflows.
_LARGEST = 1e300
# No duration that is longer can be spelled.
_MOST_SECONDS = 9e18
# Amounts of these sizes are shown with so many digits, which keeps their cents.
_PLAIN_SIZES = (1e-4, 1e6)
_DIGITS = 8


class Axes(ABC):
    """Reads numbers from rows, and speaks of them in the user's terms. Arrays of `axes` and `values` run in step."""

    counts_events = False

    @abstractmethod
    def values(self, rows: Rows, cells: Cells) -> Floats:
        """Return the rows' numbers, of shape (rows, axes), with NaN where there is none."""

    @abstractmethod
    def subjects(self, axes: Ints) -> Rows:
        """Return each axis as a pattern of one item: its column, or its event."""

    @abstractmethod
    def statements(self, axes: Ints, values: Floats) -> pa.Array:
        """Say that each axis has its value, as in `amount=12`."""

    @abstractmethod
    def ranges(self, axes: Ints, lows: Floats, highs: Floats) -> pa.Array:
        """Spell a range of each axis, as in `12 to 85`, or the one value that it has."""


class TableAmounts(Axes):
    """A plain table's numbers. If it `marks_gaps`, a column that is sometimes empty has a second axis for that."""

    def __init__(self, columns: Sequence[PlainColumn], kept: Cells, marks_gaps: bool) -> None:
        self._names = [column.name for column in columns]
        self._gapped = np.flatnonzero(
            [marks_gaps and bool(np.isnan(_amounts(kept, name)).any()) for name in self._names]
        )
        self._column_of_axis = np.concatenate([np.arange(len(columns)), self._gapped])
        self._is_duration = np.array([column.kind is Kind.DURATION for column in columns])[self._column_of_axis]

    def values(self, rows: Rows, cells: Cells) -> Floats:
        amounts = np.stack([_amounts(cells, name) for name in self._names], axis=1)
        np.clip(amounts, -_LARGEST, _LARGEST, out=amounts)
        return np.hstack([amounts, np.isnan(amounts[:, self._gapped])]) if len(self._gapped) else amounts

    def subjects(self, axes: Ints) -> Rows:
        return single_items(self._column_of_axis[axes], pa.array(self._names), are_sequences=False)

    def statements(self, axes: Ints, values: Floats) -> pa.Array:
        names = pa.array(self._names).take(self._column_of_axis[axes])
        is_amount = (axes < len(self._names)) & ~np.isnan(values)
        return concat(names, pc.if_else(is_amount, "=", " is "), self._text(axes, values))

    def ranges(self, axes: Ints, lows: Floats, highs: Floats) -> pa.Array:
        low = self._text(axes, lows)
        if lows is highs:
            return low
        joint = pc.if_else(axes < len(self._names), " to ", " or ")
        return pc.if_else(lows == highs, low, concat(low, joint, self._text(axes, highs)))

    def _text(self, axes: Ints, values: Floats) -> pa.Array:
        text = _short_text(values)
        is_duration = self._is_duration[axes] & (np.abs(values) < _MOST_SECONDS)
        if is_duration.any():
            text = pc.replace_with_mask(text, is_duration, duration_text(values[is_duration]))
        if len(self._gapped):
            text = pc.if_else(axes < len(self._names), text, pc.if_else(values == 1, "missing", "present"))
        return text.fill_null("missing")


def _short_text(amounts: Floats) -> pa.Array:
    """Spell amounts without the many digits that a computed one has, and with null for NaN."""
    sizes = np.abs(amounts)
    is_plain = (sizes >= _PLAIN_SIZES[0]) & (sizes < _PLAIN_SIZES[1])
    powers = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.where(is_plain, sizes, 1))))
    rounded = np.where(is_plain, np.rint(np.where(is_plain, amounts, 0) * powers) / powers, amounts + 0.0)
    rounded = np.where(sizes == _LARGEST, np.copysign(np.inf, amounts), rounded)
    text = pa.array(rounded, from_pandas=True).cast(pa.string())
    # Arrow gives these an exponent.
    is_large = (sizes >= _PLAIN_SIZES[1]) & (sizes < 2**53) & (amounts == np.floor(amounts))
    return pc.replace_with_mask(text, is_large, _whole(amounts[is_large]))


def _amounts(cells: Cells, name: str) -> Floats:
    # Reading has made numbers of the cells. Only kept ones of several types are text again.
    numbers, _ = numbers_of(cells[name], name, Conventions(), {})
    return numbers


class EventCounts(Axes):
    """How often a sequence has each of the events that most kept rows have. `names` are the state's @ITEM names."""

    counts_events = True

    def __init__(self, kept: Rows, shares: Floats, names: dict[str, str]) -> None:
        item_shares, is_used = kept.sums_by_item(shares)
        # The order of the vocabulary depends on the engine, so ties go by spelling.
        table = pa.table({"share": item_shares.round(9), "event": kept.vocabulary}).filter(is_used)
        commonest = table.sort_by([("share", "descending"), ("event", "ascending")])[:_MOST_EVENTS]
        self._events = commonest["event"].combine_chunks()
        named = with_names(self.subjects(np.arange(len(self._events))), names)
        words = named.vocabulary.cast(pa.string())
        self._names = pc.if_else(pc.ascii_is_decimal(words), concat("event ", words), words)

    def values(self, rows: Rows, cells: Cells) -> Floats:
        return _counts(rows.offsets, codes_in(rows, self._events), len(self._events))

    def subjects(self, axes: Ints) -> Rows:
        return single_items(axes, self._events, are_sequences=True)

    def statements(self, axes: Ints, values: Floats) -> pa.Array:
        predicates = pc.if_else(values == 0, " is missing", concat(" occurs ", _times(values)))
        return concat(self._names.take(axes), predicates)

    def ranges(self, axes: Ints, lows: Floats, highs: Floats) -> pa.Array:
        return pc.if_else(lows == highs, _times(lows), concat(_whole(lows), " to ", _whole(highs), " times"))


def _whole(counts: Floats) -> pa.Array:
    return pa.array(counts.astype(np.int64)).cast(pa.string())


def _times(counts: Floats) -> pa.Array:
    return pc.if_else(counts == 1, "once", concat(_whole(counts), " times"))


@kernel
def _counts(offsets: Ints, events: Codes, event_count: int) -> Floats:
    """Count each row's events, of shape (rows, events). An event of -1 is not counted."""
    counts = np.zeros((len(offsets) - 1, event_count))
    for row in range(len(counts)):
        for event in events[offsets[row] : offsets[row + 1]]:
            if event >= 0:
                counts[row, event] += 1
    return counts
