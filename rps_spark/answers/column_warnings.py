"""Notice when a plain table's column sets two groups apart for a dull reason: by its nulls, or by naming the group."""

import math

from rps_spark.answers.contrasts import Contrast
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.significance import LEVEL
from rps_spark.option_names import option
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.names import listed

Shares = dict[str, dict[str, float]]
"""For each column, the share of a group's rows that have each of its items."""

_LEAST_DIFFERENCE = 0.02
_MOST_NAMED = 3
# A column restates the label if its values leave at most this share of each group in doubt.
_MOST_OVERLAP = 0.01
# With fewer rows for each value, any column might do so.
_ROWS_A_VALUE = 10


def column_warnings(contrast: Contrast, stored: InputSchema, asked: InputSchema) -> list[str]:
    """Warn of columns that restate the label or differ in their nulls. The rows were read as `stored`."""
    columns = list(dict.fromkeys(column.name for column in stored.plan))
    # An item that is left out would pass for a null.
    excluded = by_column([*stored.selection.exclude, *asked.selection.exclude], columns)
    ours, theirs = (_shares(rows, [name for name in columns if name not in excluded]) for rows in contrast)
    # A column that makes no items here has none in either group.
    names = [name for name in columns if name in ours and name in theirs and (ours[name] or theirs[name])]
    sizes = [_independent_rows(rows) for rows in contrast]
    restating = [name for name in names if _restates_label(ours[name], theirs[name], sizes)]
    is_state = isinstance(contrast.group, KeptPopulation)
    warnings = [_restating_warning(restating, is_state)] if restating else []
    if stored.plain.keep_missing or asked.question.metric:
        return warnings
    nulls = {name: (_null_share(ours[name]), _null_share(theirs[name])) for name in names if name not in restating}
    return warnings + _null_warnings(nulls, sizes, is_state)


def _shares(rows: Population, columns: list[str]) -> Shares:
    """Count the items of some columns, or of none if they are too many to count."""
    if not columns:
        return {}
    totals = rows.digest.totals()
    if totals.slack:
        return {}
    items = totals.items.rows.to_arrow().flatten().to_pylist()
    shares = dict(zip(items, (totals.items.weights / rows.digest.size).tolist(), strict=True))
    named = by_column(map(str, items), columns)
    return {name: {item.text: shares[item.text] for item in named.get(name, [])} for name in columns}


def _null_share(shares: dict[str, float]) -> float:
    return max(1 - sum(shares.values()), 0)


def _restates_label(ours: dict[str, float], theirs: dict[str, float], sizes: list[float]) -> bool:
    """Tell whether nearly every value of a column, its null too, belongs to one group alone."""
    if min(sizes) < _ROWS_A_VALUE or sum(sizes) < _ROWS_A_VALUE * len(ours.keys() | theirs.keys()):
        return False
    pairs = [(ours[item], theirs[item]) for item in ours.keys() & theirs.keys()]
    pairs.append((_null_share(ours), _null_share(theirs)))
    in_doubt = sum(min(share * sizes[0], other_share * sizes[1]) for share, other_share in pairs)
    return in_doubt <= _MOST_OVERLAP * min(sizes)


def _restating_warning(columns: list[str], is_state: bool) -> str:
    leave_out = option("except_columns", ",".join(columns))
    advice = f"sample again with {leave_out}" if is_state else f"give {leave_out}"
    subject = f"column {columns[0]!r} tells" if len(columns) == 1 else f"each of the columns {listed(columns)} tells"
    return (
        f"{subject} the groups apart all by itself, and may only restate the label. To see what else differs, {advice}."
    )


def _null_warnings(nulls: dict[str, tuple[float, float]], sizes: list[float], is_state: bool) -> list[str]:
    """Warn of the columns whose shares of nulls in the two groups differ by more than chance."""
    gaps = {name: abs(share - other_share) for name, (share, other_share) in nulls.items()}
    differing = [
        name
        for name in sorted(gaps, key=lambda name: -gaps[name])
        if gaps[name] >= _LEAST_DIFFERENCE and _p_value(*nulls[name], *sizes) < LEVEL / len(nulls)
    ]
    if not differing:
        return []
    shares = "; ".join(
        f"{name!r} in {nulls[name][0]:.0%} against {nulls[name][1]:.0%}" for name in differing[:_MOST_NAMED]
    )
    verb = "sample again with" if is_state else "give"
    return [
        f"the groups differ in their nulls, which make no items: {shares}. That makes the values there seem less "
        f"common. To compare nulls too, {verb} {option('keep_missing', True)}."
    ]


def _independent_rows(rows: Population) -> float:
    return min(rows.digest.size, len(rows.members)) if isinstance(rows, KeptPopulation) else rows.digest.size


def _p_value(share: float, other_share: float, size: float, other_size: float) -> float:
    """Test whether two shares differ, by the normal approximation with Yates's correction."""
    pooled = (share * size + other_share * other_size) / (size + other_size)
    spread = 1 / size + 1 / other_size
    gap = max(abs(share - other_share) - spread / 2, 0)
    return math.erfc(gap / math.sqrt(2 * pooled * (1 - pooled) * spread))
