"""Parse a condition with sqlglot, and keep of its tree only what is supported."""

import math
import unicodedata
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, TokenError
from sqlglot.tokens import TokenType

from rps_spark.conditions import tree
from rps_spark.conditions.tree import Condition, Metric, Node, describe_place, moment_in
from rps_spark.errors import InputError
from rps_spark.option_names import option

MAX_CHARACTERS = 100_000
MAX_TESTS = 1000
"""The most operators in a condition. A list after IN counts as one, however long it is."""
MAX_BRACKETS = 20
MAX_DEPTH = 50

_COMPARISONS = {
    exp.EQ: "=",
    exp.NEQ: "!=",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.NullSafeEQ: "<=>",
}
_ARITHMETIC = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%"}
_MISTAKES = {
    TokenType.SEMICOLON: "a condition has no semicolon. Join two with AND.",
    TokenType.AMP: "a condition has no &. Write AND.",
    TokenType.PIPE: "a condition has no |. Write OR.",
    TokenType.TILDE: "a condition has no ~. Write NOT.",
    TokenType.WHERE: "a condition has no WHERE. Give only what would follow it.",
}
_PREFIXES = (TokenType.NOT, TokenType.DASH, TokenType.PLUS)
_TIME_TYPES = ("date", "timestamp", "timestamptz", "timestampntz", "timestampltz")
_SUPPORTED = "Use comparisons, IN, BETWEEN, LIKE, IS NULL, AND, OR, NOT and + - * / % on columns and plain values."
_METRICS = "mean(delay), sum(qty * price) or sum(errors) / sum(requests)"
_MOST_DECIMAL_DIGITS = 38


@lru_cache(16)
def parse_condition(text: str, name: str) -> Condition:
    """Parse the Spark SQL that the option of this name was given."""
    return Condition(name, text, _Parser(text, name).root())


@lru_cache(16)
def parse_metric(text: str) -> Metric:
    """Parse `sum(x)`, `mean(x)` or `sum(x) / sum(y)`, in which `count(*)` may stand for a sum."""
    return _Parser(text, "metric").metric()


class _Parser:
    def __init__(self, text: str, name: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{option(name)} has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. For a long list "
                "of values, join the input with it first."
            )
        self.text = text
        self.name = name
        self.tests = 0
        self.last_place = 0
        """The place of the latest name or value, which serves for the parts that sqlglot gives no place."""

    def root(self) -> Node:
        return self._node(self._parsed(), 0)

    def metric(self) -> Metric:
        parsed = self._parsed().unnest()
        if isinstance(parsed, exp.Div):
            return Metric(self.text, "ratio", self._summed(parsed.this), self._summed(parsed.expression))
        if isinstance(parsed, exp.Avg):
            return Metric(self.text, "mean", self._expression(parsed.this))
        if isinstance(parsed, exp.Anonymous) and parsed.name.lower() == "mean" and len(parsed.expressions) == 1:
            return Metric(self.text, "mean", self._expression(parsed.expressions[0]))
        return Metric(self.text, "sum", self._summed(parsed))

    def _summed(self, parsed: Any) -> Condition:
        """Return what a sum or a count adds up."""
        parsed = parsed.unnest()
        if isinstance(parsed, exp.Sum):
            return self._expression(parsed.this)
        if isinstance(parsed, exp.Count) and isinstance(parsed.this, exp.Star):
            return Condition(self.name, self.text, tree.Literal(self._place(parsed), 1))
        if isinstance(parsed, exp.Count) and isinstance(parsed.this, exp.Column):
            column = self._node(parsed.this, 0)
            return Condition(self.name, self.text, tree.Not(column.place, tree.IsNull(column.place, column)))
        raise self._error(self._place(parsed), f"this is no metric. Write it like {_METRICS}.")

    def _expression(self, parsed: Any) -> Condition:
        return Condition(self.name, self.text, self._node(parsed, 0))

    def _parsed(self) -> Any:
        self._check_tokens()
        try:
            return sqlglot.parse_one(self.text, dialect="spark", into=exp.Condition)
        except ParseError as error:
            cause = "this is not valid SQL. Put text in 'quotes', and a name with spaces in `backticks`."
            raise self._error(self._place_of_error(error), cause) from None
        except RecursionError:
            raise self._too_deep(0) from None

    def _check_tokens(self) -> None:
        """Refuse what the parser would pass over, or would recurse too deeply for."""
        try:
            self.text.encode()
            tokens = sqlglot.tokenize(self.text, dialect="spark")
        except UnicodeEncodeError as error:
            raise self._error(error.start, "this is not valid UTF-8. Type it again.") from None
        except TokenError:
            last_quote = max(*map(self.text.rfind, "'\"`"), 0)
            raise self._error(last_quote, "a quote or a comment is not closed. Close it.") from None
        if not tokens:
            example = _METRICS if self.name == "metric" else "a condition such as 'qty > 0'"
            raise InputError(f"{option(self.name)} is empty. Give {example}, or leave it out.")
        open_brackets = 0
        prefixes = 0
        for token in tokens:
            if token.token_type in _MISTAKES:
                raise self._error(token.start, _MISTAKES[token.token_type])
            if token.token_type in (TokenType.L_PAREN, TokenType.L_BRACKET):
                open_brackets += 1
            elif token.token_type in (TokenType.R_PAREN, TokenType.R_BRACKET):
                open_brackets -= 1
            prefixes = prefixes + 1 if token.token_type in _PREFIXES else 0
            if open_brackets > MAX_BRACKETS or prefixes > MAX_DEPTH:
                raise self._too_deep(token.start)

    def _place_of_error(self, error: ParseError) -> int:
        if not error.errors or not error.errors[0].get("line"):
            return 0
        detail = error.errors[0]
        lines_before = self.text.splitlines(keepends=True)[: detail["line"] - 1]
        token_end = sum(map(len, lines_before)) + detail["col"]
        return max(token_end - len(detail["highlight"] or ""), 0)

    def _node(self, parsed: Any, depth: int) -> Node:
        while isinstance(parsed, exp.Paren):
            parsed = parsed.this
        place = self._place(parsed)
        if depth > MAX_DEPTH:
            raise self._too_deep(place)
        if isinstance(parsed, exp.Column) and all(isinstance(part, exp.Identifier) for part in parsed.parts):
            return tree.Column(place, ".".join(part.name for part in parsed.parts))
        if literal := self._literal(parsed, place):
            return literal
        self._count_test(place)
        node = self._operation(parsed, place, depth + 1)
        self._check_quoted_names(node)
        return tree.Not(place, node) if parsed.args.get("negate") else node

    def _check_quoted_names(self, node: Node) -> None:
        """Refuse a test of no column that has text in double quotes, which other SQL would take for a name."""
        parts = list(node.walk())
        if any(isinstance(part, tree.Column) for part in parts):
            return
        for part in parts:
            if isinstance(part, tree.Literal) and isinstance(part.value, str) and self.text[part.place] == '"':
                raise self._error(part.place, "double quotes make text, not a name. Put a column in `backticks`.")

    def _operation(self, parsed: Any, place: int, depth: int) -> Node:
        def part(name: str) -> Node:
            return self._node(parsed.args[name], depth)

        kind = type(parsed)
        if kind in (exp.And, exp.Or):
            parts = tuple(self._node(each, depth) for each in parsed.flatten())
            self._count_test(place, len(parts) - 2)
            return tree.And(place, parts) if kind is exp.And else tree.Or(place, parts)
        if kind is exp.Not:
            return tree.Not(place, part("this"))
        if kind in _COMPARISONS:
            return tree.Comparison(place, _COMPARISONS[kind], part("this"), part("expression"))
        if kind is exp.NullSafeNEQ:
            return tree.Not(place, tree.Comparison(place, "<=>", part("this"), part("expression")))
        if kind in _ARITHMETIC:
            return tree.Arithmetic(place, _ARITHMETIC[kind], part("this"), part("expression"))
        if kind is exp.Neg or kind.__name__ == "Pos":
            return tree.Arithmetic(place, "*", tree.Literal(place, -1 if kind is exp.Neg else 1), part("this"))
        if kind is exp.Is and isinstance(parsed.expression, exp.Null):
            return tree.IsNull(place, part("this"))
        if kind is exp.Is and isinstance(parsed.expression, exp.Boolean):
            return tree.Comparison(place, "<=>", part("this"), part("expression"))
        if kind is exp.Between and not parsed.args.get("symmetric"):
            operand = part("this")
            from_low = tree.Comparison(place, ">=", operand, part("low"))
            up_to_high = tree.Comparison(place, "<=", operand, part("high"))
            self._count_test(place, sum(1 for _ in operand.walk()))
            return tree.And(place, (from_low, up_to_high))
        if kind is exp.In and parsed.expressions:
            return self._in(part("this"), [self._node(each, depth) for each in parsed.expressions], place)
        if kind in (exp.Like, exp.ILike):
            return self._like(parsed, "\\", place, depth)
        if kind is exp.Escape and type(parsed.this) in (exp.Like, exp.ILike) and len(parsed.expression.name) == 1:
            like = self._like(parsed.this, parsed.expression.name, place, depth)
            return tree.Not(place, like) if parsed.this.args.get("negate") else like
        if kind is exp.Concat and not parsed.meta:
            raise self._error(place, "two texts stand side by side. Write a quote within a text as \\'.")
        raise self._error(place, f"this SQL ({parsed.key}) is not supported. {_SUPPORTED}")

    def _literal(self, parsed: Any, place: int) -> tree.Literal | None:
        if isinstance(parsed, exp.Null):
            return tree.Literal(place, None)
        if isinstance(parsed, exp.Boolean):
            return tree.Literal(place, bool(parsed.this))
        if isinstance(parsed, exp.Literal):
            return tree.Literal(place, parsed.this if parsed.is_string else self._number(parsed.this, place))
        if isinstance(parsed, exp.Neg) and isinstance(parsed.this, exp.Literal) and not parsed.this.is_string:
            return tree.Literal(place, self._number("-" + parsed.this.this, place))
        if isinstance(parsed, exp.Cast) and parsed.this.is_string and parsed.to.is_type(*_TIME_TYPES):
            moment = moment_in(parsed.this.name)
            if moment is None:
                raise self._error(place, "this is no date or time. Write it like '2024-03-25' or '2024-03-25 10:30'.")
            if parsed.to.is_type("date"):
                moment = moment.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None)
            return tree.Literal(place, moment)
        return None

    def _number(self, text: str, place: int) -> int | Decimal | float:
        """Type a number as Spark does: one with a point is exact, and one with an exponent is a float."""
        try:
            exact = Decimal(text)
        except InvalidOperation:
            raise self._error(place, "this is no number. Write it like 12, 0.5 or 1e6.") from None
        if not math.isfinite(exact):
            raise self._error(place, "this number is too large. Give a smaller one.")
        if "e" in text.lower() or len(text) > _MOST_DECIMAL_DIGITS:
            return float(exact)
        return int(exact) if "." not in text and abs(exact) < 2**63 else exact

    def _in(self, operand: Node, choices: list[Node], place: int) -> Node:
        """Make one test of all the plain values of each type, and a comparison of each other choice."""
        by_type: dict[type, list[tree.Literal]] = {}
        tests: list[Node] = []
        for choice in choices:
            if isinstance(choice, tree.Literal) and isinstance(choice.value, int | Decimal | float | str):
                by_type.setdefault(type(choice.value), []).append(choice)
            else:
                tests.append(tree.Comparison(place, "=", operand, choice))
        tests += [tree.In(place, operand, tuple(alike)) for alike in by_type.values()]
        # Each further test evaluates the operand again.
        self._count_test(place, (len(tests) - 1) * sum(1 for _ in operand.walk()))
        return tests[0] if len(tests) == 1 else tree.Or(place, tuple(tests))

    def _like(self, parsed: Any, escape: str, place: int, depth: int) -> Node:
        operand = self._node(parsed.this, depth)
        pattern = self._node(parsed.expression, depth)
        if not isinstance(pattern, tree.Literal) or not isinstance(pattern.value, str):
            raise self._error(pattern.place, "LIKE takes a pattern in quotes, such as 'DE%'.")
        pieces = []
        letters = iter(unicodedata.normalize("NFC", pattern.value))
        for letter in letters:
            if letter == escape:
                letter = next(letters, "")
                if letter not in ("%", "_", escape):
                    raise self._error(pattern.place, f"in a pattern, {escape} may stand only before %, _ or itself.")
            elif letter in "%_":
                pieces.append(".*" if letter == "%" else ".")
                continue
            pieces.append(f"\\x{{{ord(letter):x}}}")
        modes = "(?si)" if isinstance(parsed, exp.ILike) else "(?s)"
        return tree.Like(place, operand, rf"{modes}\A{''.join(pieces)}\z")

    def _place(self, parsed: Any) -> int:
        """Return where a part starts. sqlglot records that only for names, values and functions."""
        while parsed is not None and "start" not in parsed.meta:
            is_column = isinstance(parsed, exp.Column)
            parsed = parsed.parts[0] if is_column else next(parsed.iter_expressions(), None)
        if parsed is not None:
            self.last_place = parsed.meta["start"]
        return self.last_place

    def _count_test(self, place: int, count: int = 1) -> None:
        self.tests += count
        if self.tests > MAX_TESTS:
            cause = f"the condition has more than {MAX_TESTS:,} operators. Put many values into one IN (...)."
            raise self._error(place, cause)

    def _too_deep(self, place: int) -> InputError:
        limits = f"{MAX_BRACKETS} levels of brackets and {MAX_DEPTH} of operators"
        return self._error(place, f"the condition is nested too deeply; the limits are {limits}. Write it flatter.")

    def _error(self, place: int, cause: str) -> InputError:
        return InputError(f"{describe_place(self.name, self.text, place)}: {cause}")
