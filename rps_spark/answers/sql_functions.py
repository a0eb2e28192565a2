"""The SQL functions that merge sketches and ask them."""

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rps_spark.answers.rule_filters import RuleFilter, rule_options
from rps_spark.answers.rules import find_rules
from rps_spark.answers.subjects import kept_rows
from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.option_names import Interface, called_from
from rps_spark.options.table import OPTIONS
from rps_spark.patterns.sequences import language as sequences
from rps_spark.reading.python_batches import is_spark
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import with_own_items
from rps_spark.state.sketches import from_sketch, merged_sketches
from rps_spark.tasks.options import make_options
from rps_spark.tasks.passes import run_passes
from rps_spark.tasks.python_rows import every_row
from rps_spark.values.item_names import with_ids
from rps_spark.writing.pattern_table import PatternTable, tabulate

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Records = list[dict[str, Any]]

_ITEMS = pa.list_(pa.string())
_DEFAULT_COUNT = 20


# One type must serve all sketches, so each has room for a sequence too.
_SEQUENCE = {"sequence": pa.list_(_ITEMS)}
_ESTIMATE = dict.fromkeys(("estimate", "low", "high"), pa.float64())
_RULE_FIGURES = (
    "support",
    "confidence",
    "lift",
    "low",
    "high",
    "leverage",
    "conviction",
    "p_value",
    "confidence_low",
    "confidence_high",
)
_PATTERN = pa.struct(
    {"items": _ITEMS, "norm": pa.int64(), "count": pa.int64(), "share": pa.float64(), **_ESTIMATE, **_SEQUENCE}
)
_TOP = pa.struct({"items": _ITEMS, "norm": pa.int64(), **_ESTIMATE, **_SEQUENCE})
_RULE = pa.struct(
    {"antecedent": _ITEMS, "consequent": _ITEMS, **dict.fromkeys(_RULE_FIGURES, pa.float64()), **_SEQUENCE}
)


def register_functions(spark: "SparkSession") -> None:
    """Add `rps_merge`, `rps_patterns`, `rps_top`, `rps_rules` and `rps_support` to a session's SQL.

    `rps_merge(sketch)` is an aggregate. `rps_patterns(sketch)`, `rps_top(sketch, n, min_norm)` and
    `rps_rules(sketch, n)` give an array of structs. `rps_support(sketch, items)` gives one pattern's estimate.
    """
    if not is_spark(spark) or not hasattr(spark, "udf"):
        raise InputError(f"register_functions takes a SparkSession, not a {type(spark).__name__}.")
    from rps_spark.spark.functions import register_aggregate, register_scalar

    register_aggregate(spark, "rps_merge", rps_merge)
    register_scalar(spark, "rps_patterns", rps_patterns, pa.list_(_PATTERN))
    register_scalar(spark, "rps_top", rps_top, pa.list_(_TOP))
    register_scalar(spark, "rps_rules", rps_rules, pa.list_(_RULE))
    register_scalar(spark, "rps_support", rps_support, pa.float64())


@called_from(Interface.PYTHON)
def rps_merge(sketches: Any) -> bytes | None:
    return merged_sketches(sketches)


@called_from(Interface.PYTHON)
def rps_patterns(sketch: bytes | None) -> Records | None:
    return None if sketch is None else _records(tabulate(from_sketch(sketch).sample.drawn()), _PATTERN)


@called_from(Interface.PYTHON)
def rps_top(sketch: bytes | None, n: int | None = _DEFAULT_COUNT, min_norm: int | None = 1) -> Records | None:
    if sketch is None or n is None or min_norm is None:
        return None
    least = make_options({"min_norm": min_norm, "max_norm": "inf"}).settings.min_norm
    options = make_options({"min_norm": least, "max_norm": max(least, OPTIONS["max_norm"].default)})
    return _records(run_passes(find_top(from_sketch(sketch), options, n)).table, _TOP)


@called_from(Interface.PYTHON)
def rps_rules(sketch: bytes | None, n: int | None = _DEFAULT_COUNT) -> Records | None:
    if sketch is None or n is None:
        return None
    return _records(run_passes(find_rules(from_sketch(sketch), rule_options({}), n, RuleFilter())).table, _RULE)


@called_from(Interface.PYTHON)
def rps_support(sketch: bytes | None, items: list[Any] | None) -> float | None:
    if sketch is None or items is None:
        return None
    if not isinstance(items, list) or not items:
        raise InputError("rps_support takes the items of a pattern as an array, as in array('tea', 'milk').")
    state = from_sketch(sketch)
    tally = state.sample.tally
    # Among sequences, the items of a flat array follow one another.
    pattern = every_row([items], InputSchema.of(format="tokens" if tally.language == sequences.NAME else None))
    own = with_ids(with_own_items(pattern, state.schema), tally.names)
    return float(kept_rows(state.sample, by_utility=False).estimates(own).estimate[0])


def _records(table: PatternTable, struct: pa.StructType) -> Records:
    """Return a table's lines with the fields of `struct`, and with items as text."""
    patterns = table.patterns
    as_text = patterns.nest(patterns.vocabulary.cast(pa.string()).take(patterns.codes))
    columns = {struct.field(0).name if patterns.step_starts is None else "sequence": as_text}
    columns |= {name: table.figures[name].cast(struct.field(name).type) for name in table.figures.column_names}
    return list(pa.table(columns).to_pylist())
