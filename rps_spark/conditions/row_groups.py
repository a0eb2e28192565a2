"""Skip the row groups of a Parquet file whose statistics show that no line of theirs passes a condition."""

import operator
from collections.abc import Mapping
from typing import Any

from rps_spark.conditions.bounds import IS_NOT_NULL, IS_NULL, AllOf, AnyOf, Bound, Bounds

_BELOW = {"<": operator.lt, "<=": operator.le}
_ABOVE = {">": operator.gt, ">=": operator.ge}


def may_pass(bounds: Bounds, row_group: Any, leaves: Mapping[str, int]) -> bool:
    """Tell whether a row group may have a line within the bounds. `leaves` has each column's number in the file."""
    if bounds is None:
        return True
    if isinstance(bounds, AllOf):
        return all(may_pass(part, row_group, leaves) for part in bounds.parts)
    if isinstance(bounds, AnyOf):
        return any(may_pass(part, row_group, leaves) for part in bounds.parts)
    statistics = row_group.column(leaves[bounds.column]).statistics
    if statistics is None:
        return True
    nulls = statistics.null_count if statistics.has_null_count else None
    if bounds.operator == IS_NULL:
        return nulls != 0
    if nulls == row_group.num_rows:
        return False
    if bounds.operator == IS_NOT_NULL or not statistics.has_min_max:
        return True
    try:
        return _overlaps(bounds, statistics.min, statistics.max)
    except (TypeError, ValueError, OverflowError):
        # Some writers' statistics are of another type than the column, or cut a character in two.
        return True


def _overlaps(bound: Bound, lowest: Any, highest: Any) -> bool:
    if lowest != lowest or highest != highest:
        # Older writers let NaN into them.
        return True
    if bound.operator in _BELOW:
        return bool(_BELOW[bound.operator](lowest, bound.value))
    if bound.operator in _ABOVE:
        return bool(_ABOVE[bound.operator](highest, bound.value))
    if bound.operator == "=":
        return bool(lowest <= bound.value <= highest)
    return not lowest == bound.value == highest
