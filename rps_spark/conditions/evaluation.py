"""Decide which lines pass a condition, in SQL's logic of true, false and null. Both engines use this."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.conditions import tree
from rps_spark.conditions.numbers import calculate, compare
from rps_spark.conditions.operands import ColumnTypes, Converter, Kind, Operand, Unreadable
from rps_spark.conditions.tree import Condition, Node
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.values.floats import as_floats
from rps_spark.values.vocabulary import Problems, composed, flags

ColumnOf = Callable[[str], pa.Array]
"""Looks a column up by the name that a condition gives it."""


class Verdict(NamedTuple):
    """What a condition makes of some lines."""

    passes: Flags
    problems: Problems
    """The lines that it cannot decide, since a cell is not the number or time that it is compared with."""

    @property
    def is_filtered(self) -> Flags:
        """Which lines fail, and so are neither rows nor bad rows."""
        fails = ~self.passes
        fails[list(self.problems)] = False
        return fails


def evaluate(condition: Condition, column_of: ColumnOf, count: int, types: ColumnTypes) -> Verdict:
    """Apply a condition to `count` lines."""
    evaluation = _Evaluation(Converter(condition, types), column_of, count)
    truths = evaluation.truths(condition.root)
    return Verdict(flags(truths), evaluation.problems(truths))


def evaluate_amounts(
    expression: Condition, column_of: ColumnOf, count: int, types: ColumnTypes
) -> tuple[Floats, Problems]:
    """Compute an expression for `count` lines, with NaN for a null. True counts as 1, and false as 0."""
    evaluation = _Evaluation(Converter(expression, types), column_of, count)
    values = evaluation.amounts(expression.root)
    amounts = as_floats(values)
    problems = evaluation.problems(values)
    for line in np.flatnonzero(np.isinf(amounts)).tolist():
        problems[line] = f"{expression.at(expression.root.place)} needs a finite number, and it has {amounts[line]}"
    return np.where(np.isinf(amounts), np.nan, amounts), problems


class _Evaluation:
    def __init__(self, converter: Converter, column_of: ColumnOf, count: int) -> None:
        self.converter = converter
        self.column_of = column_of
        self.count = count

    def truths(self, node: Node) -> pa.Array:
        operand = self._operand(node)
        return self._for_each_line(self.converter.truths(operand), operand)

    def amounts(self, node: Node) -> pa.Array:
        operand = self._operand(node)
        if operand.kind is Kind.TEXT and not operand.is_literal:
            # A file with no types writes booleans as words.
            words = pc.utf8_lower(operand.values)
            digits = pc.if_else(pc.equal(words, "true"), "1", pc.if_else(pc.equal(words, "false"), "0", operand.values))
            operand = operand._replace(values=digits)
        values = operand.values.cast(pa.int64()) if operand.kind is Kind.TRUTH else self.converter.numbers(operand)
        return self._for_each_line(values, operand)

    def problems(self, results: pa.Array) -> Problems:
        """Say why lines have no result, where that is because a cell could not be read."""
        is_undecided = flags(results.is_null())
        problems = Problems()
        for lines, reason in self.converter.unreadable:
            for line in np.flatnonzero(lines & is_undecided).tolist():
                problems.setdefault(line, reason(line))
        return problems

    def _operand(self, node: Node) -> Operand:
        if isinstance(node, tree.Column):
            is_computed = node.name in self.converter.condition.computed_columns
            operand = Operand.of_column(node, self.column_of(node.name), self.converter.types, is_computed)
            if operand.undecodable:
                self.converter.unreadable.append(Unreadable(operand.is_undecodable, operand.undecodable.__getitem__))
            return operand
        if isinstance(node, tree.Literal):
            return Operand(node, pa.array([node.value]), is_literal=True)
        return Operand(node, self._result(node))

    def _result(self, node: Node) -> pa.Array:
        match node:
            case tree.And():
                return reduce(pc.and_kleene, map(self.truths, node.parts))
            case tree.Or():
                return reduce(pc.or_kleene, map(self.truths, node.parts))
            case tree.Not():
                return pc.invert(self.truths(node.operand))
            case tree.IsNull():
                return self._is_null(self._operand(node.operand))
            case tree.Comparison():
                return self._comparison(node)
            case tree.In():
                return self._in(node)
            case tree.Like():
                return self._like(node)
            case tree.Arithmetic():
                return calculate(node.operator, self._numbers(node.left), self._numbers(node.right))
        raise TypeError(node)

    def _numbers(self, node: Node) -> pa.Array:
        operand = self._operand(node)
        return self._for_each_line(self.converter.numbers(operand), operand)

    def _comparison(self, node: tree.Comparison) -> pa.Array:
        left = self._operand(node.left)
        right = self._operand(node.right)
        is_null_safe = node.operator == "<=>"
        operator = "=" if is_null_safe else node.operator
        results = [
            compare(operator, self._for_each_line(left_values, left), self._for_each_line(right_values, right))
            for left_values, right_values in self.converter.pairs(left, right, is_ordering=operator not in ("=", "!="))
        ]
        if is_null_safe:
            results.append(pc.and_(self._is_null(left), self._is_null(right)))
        return pc.coalesce(*results)

    def _is_null(self, operand: Operand) -> pa.Array:
        is_null = operand.without_missing().is_null()
        if operand.undecodable:
            is_null = pc.if_else(operand.is_undecodable, None, is_null)
        return self._for_each_line(is_null, operand)

    def _in(self, node: tree.In) -> pa.Array:
        operand = self._operand(node.operand)
        choices = Operand(node.choices[0], pa.array([choice.value for choice in node.choices]), is_literal=True)
        results = []
        for values, allowed in self.converter.pairs(operand, choices):
            if pa.types.is_floating(values.type):
                # Adding zero turns -0.0 into 0.0.
                values = pc.add(values, 0.0)
                allowed = pc.add(allowed, 0.0)
            results.append(pc.if_else(values.is_valid(), pc.is_in(values, allowed), None))
        return self._for_each_line(pc.coalesce(*results), operand)

    def _like(self, node: tree.Like) -> pa.Array:
        operand = self._operand(node.operand)
        arrow_type = operand.values.type
        is_spelled_one_way = pa.types.is_integer(arrow_type) or pa.types.is_date32(arrow_type)
        if operand.kind not in (Kind.TEXT, Kind.NULL) and not is_spelled_one_way:
            raise self.converter.mismatch(operand, Kind.TEXT)
        text = composed(operand.values.cast(pa.string()))
        return self._for_each_line(pc.match_substring_regex(text, node.regex), operand)

    def _for_each_line(self, values: pa.Array, operand: Operand) -> pa.Array:
        """Repeat what has been made of a literal, and leave what has been made of a column as it is."""
        return pa.repeat(values[0], self.count) if operand.is_literal else values
