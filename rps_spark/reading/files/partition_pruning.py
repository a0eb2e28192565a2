"""Skip the files whose partition folders show that no line of theirs passes a condition."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.conditions import tree
from rps_spark.conditions.evaluation import evaluate
from rps_spark.conditions.tree import Condition, Node
from rps_spark.patterns.compiled import Flags
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless


def folders_that_may_pass(
    folders: Sequence[dict[str, str]], schema: InputSchema, shadowed: Iterable[str] = ()
) -> Flags:
    """Tell for each folder, given as its partition values, whether a line in it may pass the condition.

    `shadowed` are the files' own columns, which take the place of a partition of the same name.
    """
    assert schema.condition
    values = [{caseless(name): value or None for name, value in folder.items()} for folder in folders]
    everywhere = set.intersection(*map(set, values)) - set(map(caseless, shadowed))
    columns = {name: pa.array([folder[name] for folder in values], pa.string()) for name in everywhere}
    return _may_pass(schema.condition, schema.condition.root, pa.table(columns), len(folders), schema)


def _may_pass(condition: Condition, node: Node, known: pa.Table, count: int, schema: InputSchema) -> Flags:
    part = replace(condition, root=node)
    if all(caseless(name) in known.column_names for name in part.columns):
        return ~evaluate(part, lambda name: known[caseless(name)].chunk(0), count, schema).is_filtered
    node = _without_outer_not(node)
    if not isinstance(node, tree.And | tree.Or):
        return np.ones(count, np.bool_)
    parts = [_may_pass(condition, each, known, count, schema) for each in node.parts]
    return np.all(parts, axis=0) if isinstance(node, tree.And) else np.any(parts, axis=0)


def _without_outer_not(node: Node) -> Node:
    """Move a NOT within an AND or an OR, by De Morgan's laws."""
    if not isinstance(node, tree.Not):
        return node
    inner = node.operand
    if isinstance(inner, tree.Not):
        return _without_outer_not(inner.operand)
    if not isinstance(inner, tree.And | tree.Or):
        return node
    negated = tuple(tree.Not(part.place, part) for part in inner.parts)
    return tree.Or(node.place, negated) if isinstance(inner, tree.And) else tree.And(node.place, negated)
