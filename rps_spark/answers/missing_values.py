"""Notice when empty cells, which make no items, are what sets two groups of a plain table apart."""

import math

from rps_spark.answers.contrasts import Contrast
from rps_spark.mining.digest import ItemTotals
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.option_names import option
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.named_items import by_column
from rps_spark.reading.tables.columns import caseless

_LEAST_DIFFERENCE = 0.02
_MOST_NAMED = 3


def missing_value_warnings(contrast: Contrast, reading: Reading, label: str | None, level: float) -> list[str]:
    """Warn of the columns whose share of nulls differs between the groups, at this `level` over all columns."""
    if reading.plain.keep_missing or not reading.plan:
        return []
    columns = [column.name for column in reading.plan]
    # An item that is left out would pass for a null.
    columns = [name for name in columns if name not in by_column(reading.selection.exclude, columns)]
    columns = [name for name in columns if caseless(name) != caseless(label or "")]
    ours, theirs = (_null_shares(rows, columns) for rows in contrast)
    sizes = [_independent_rows(rows) for rows in contrast]
    differing = [
        name
        for name in ours.keys() & theirs.keys()
        if abs(ours[name] - theirs[name]) >= _LEAST_DIFFERENCE
        and _p_value(ours[name], theirs[name], *sizes) < level / len(columns)
    ]
    differing.sort(key=lambda name: (-abs(ours[name] - theirs[name]), name))
    if not differing:
        return []
    shares = "; ".join(f"{name!r} in {ours[name]:.0%} against {theirs[name]:.0%}" for name in differing[:_MOST_NAMED])
    verb = "sample again with" if isinstance(contrast.group, KeptPopulation) else "give"
    return [
        f"the groups differ in their nulls, which make no items: {shares}. That makes the values there seem less "
        f"common. To compare nulls too, {verb} {option('keep_missing', True)}."
    ]


def _null_shares(rows: Population, columns: list[str]) -> dict[str, float]:
    """Return the share of rows that have no item of each column, or nothing if the items are too many to count."""
    totals = rows.digest.item_totals or ItemTotals.of(rows.digest.rows(), by_utility=False)
    if totals.slack:
        return {}
    items = totals.items.rows.to_arrow().flatten().to_pylist()
    supports = dict(zip(items, totals.items.weights.tolist(), strict=True))
    named = by_column(map(str, items), columns)
    filled = {name: sum(supports[item.text] for item in named.get(name, [])) for name in columns}
    return {name: max(1 - rows_with_value / rows.digest.size, 0) for name, rows_with_value in filled.items()}


def _independent_rows(rows: Population) -> float:
    return min(rows.digest.size, len(rows.members)) if isinstance(rows, KeptPopulation) else rows.digest.size


def _p_value(share: float, other_share: float, size: float, other_size: float) -> float:
    """Test whether two shares differ, by the normal approximation with Yates's correction."""
    pooled = (share * size + other_share * other_size) / (size + other_size)
    spread = 1 / size + 1 / other_size
    gap = max(abs(share - other_share) - spread / 2, 0)
    return math.erfc(gap / math.sqrt(2 * pooled * (1 - pooled) * spread))
