"""Notice when a plain table's column sets two groups apart only because it names the group."""

import re
from collections.abc import Sequence

import pyarrow as pa

from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.option_names import option
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.names import listed

Shares = dict[str, float]
"""For each value of a column, the share of a group's rows that have it."""

# A column restates the label if its values leave at most this share of each group in doubt.
_MOST_OVERLAP = 0.01
# With fewer rows for each value, any column might do so.
_ROWS_A_VALUE = 10
_DATE = re.compile(r"=\d{4}-\d\d-\d\d")


def restating_columns(groups: Sequence[Population], stored: InputSchema) -> tuple[pa.Array, list[str]]:
    """Return the items of dates that only restate the groups, and warnings of all such columns of the plan."""
    columns = list(dict.fromkeys(column.name for column in stored.plan))
    if len(groups) < 2 or not columns:
        return pa.array([], pa.string()), []
    ours, theirs = (_shares(rows, columns) for rows in groups)
    sizes = [_independent_rows(rows) for rows in groups]
    in_both = [name for name in columns if name in ours and name in theirs]
    dates = [name for name in in_both if _are_other_dates(ours[name], theirs[name])]
    restating = [name for name in in_both if name not in dates and _restates_label(ours[name], theirs[name], sizes)]
    warnings = [f"the dates of {listed(dates)} are left out, since the two groups lie on other days."] if dates else []
    if restating:
        warnings.append(_restating_warning(restating, isinstance(groups[0], KeptPopulation)))
    return pa.array([item for name in dates for item in ours[name] | theirs[name]], pa.string()), warnings


def _restating_warning(restating: list[str], is_state: bool) -> str:
    leave_out = option("except_columns", ",".join(restating))
    advice = f"sample again with {leave_out}" if is_state else f"give {leave_out}"
    subject = f"column {restating[0]!r}" if len(restating) == 1 else f"each of the columns {listed(restating)}"
    return (
        f"{subject} tells the groups apart all by itself, and may only restate the label. To see what else differs, "
        f"{advice}."
    )


def _shares(rows: Population, columns: list[str]) -> dict[str, Shares]:
    """Count the values of some columns, or of none if they are too many to count. A null is no value."""
    totals = rows.digest.totals()
    if totals.slack:
        return {}
    items = totals.items.rows.to_arrow().flatten().to_pylist()
    shares = dict(zip(items, (totals.items.weights / rows.digest.size).tolist(), strict=True))
    named = by_column(map(str, items), columns)
    return {name: {item.text: shares[item.text] for item in own if not item.is_null} for name, own in named.items()}


def _are_other_dates(ours: Shares, theirs: Shares) -> bool:
    """Tell whether a column holds dates, and each group has most of its rows on days on which the other has none."""
    if not ours or not theirs or not all(map(_DATE.search, ours | theirs)):
        return False
    shared = ours.keys() & theirs.keys()
    return all(sum(shares[item] for item in shared) < sum(shares.values()) / 2 for shares in (ours, theirs))


def _restates_label(ours: Shares, theirs: Shares, sizes: list[float]) -> bool:
    """Tell whether nearly every row has a value in a column, and one that belongs to its group alone."""
    if min(sizes) < _ROWS_A_VALUE or sum(sizes) < _ROWS_A_VALUE * len(ours.keys() | theirs.keys()):
        return False
    in_doubt = sum(min(ours[item] * sizes[0], theirs[item] * sizes[1]) for item in ours.keys() & theirs.keys())
    is_filled = min(sum(ours.values()), sum(theirs.values())) >= 1 - _MOST_OVERLAP
    return is_filled and in_doubt <= _MOST_OVERLAP * min(sizes)


def _independent_rows(rows: Population) -> float:
    return min(rows.digest.size, len(rows.members)) if isinstance(rows, KeptPopulation) else rows.digest.size
