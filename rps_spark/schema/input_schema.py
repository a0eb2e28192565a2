"""The schema of an input: the options that say how it is read, and what has been inferred from it."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from rps_spark.conditions.tree import Condition
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import normalise
from rps_spark.options.plain_table import PlainTable
from rps_spark.options.selection import Selection
from rps_spark.options.shape import Shape
from rps_spark.options.syntax import TEXT_FORMATS, Syntax
from rps_spark.options.table import OPTIONS, Stored
from rps_spark.options.timing import DAY_ORDERS, Timing
from rps_spark.schema.inferred import UNKNOWN_ORDER, Inferred
from rps_spark.schema.names import caseless
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.schema.question import Question
from rps_spark.values.column_types import ColumnType, ValueKind
from rps_spark.values.conventions import Conventions

SHAPES = ("items_col", "sequence_col", "group_by", "one_hot", "columns")
"""The options that each choose another shape of table."""
COLUMN_OPTIONS = (*SHAPES, "utility_col", "label_col", "item_col", "order_col", "id_col", "no_header")
"""The options that only a table can be read with."""

_GROUPS = {
    "syntax": Syntax,
    "shape": Shape,
    "plain": PlainTable,
    "timing": Timing,
    "selection": Selection,
    "found": Inferred,
}
_GROUP_OF = {each.name: group for group, kind in _GROUPS.items() for each in fields(kind)}
_FIXED = [name for name in _GROUP_OF if name in OPTIONS and OPTIONS[name].stored is Stored.FIXED]
_NO_QUESTION = Question()


@dataclass(frozen=True)
class InputSchema:
    """Which columns make a row, and how each is typed. It is checked on creation, and a state stores it."""

    syntax: Syntax = field(default_factory=Syntax)
    shape: Shape = field(default_factory=Shape)
    plain: PlainTable = field(default_factory=PlainTable)
    timing: Timing = field(default_factory=Timing)
    selection: Selection = field(default_factory=Selection)
    found: Inferred = field(default_factory=Inferred)
    question: Question = _NO_QUESTION
    asked_items: tuple[str, ...] = ()
    """The items that a question names. A survey plans a plain table so that rows can have them."""
    doubts: tuple[str, ...] = ()
    """The survey's warnings."""

    def __post_init__(self) -> None:
        _ = self.condition
        if self.shape.group_by and self.plain.columns:
            normalise(self, "found", replace(self.found, attributes=_attributes_in(self.plain)))
            normalise(self, "plain", PlainTable(categories=self.plain.categories))
        self._check_one_shape()
        if self.plain.categories and not (self.plain.columns or self.shape.group_by or self.shape.label_col):
            raise InputError(f"{option('categories')} names columns of a table. Add {option('columns', 'all')}.")
        if self.plain.columns and self.shape.utility_col:
            raise InputError(
                f"the cells of a plain table have no utilities. Drop {option('utility_col')} or {option('columns')}."
            )
        if self.timing.session_gap and not (self.shape.group_by and self.timing.time_col):
            raise InputError(
                f"{option('session_gap')} cuts a long table's groups at pauses. Add {option('group_by')}, "
                f"{option('item_col')} and {option('time_col')}."
            )
        if self.format in TEXT_FORMATS:
            self._check_needs_no_columns()

    @staticmethod
    def of(**options: Any) -> "InputSchema":
        """Make one from options by their Python names, and any findings."""
        return InputSchema().changed(**options)

    def changed(self, **options: Any) -> "InputSchema":
        """Return a copy with other values for some options, or for some findings."""
        by_group: dict[str, dict[str, Any]] = {}
        for name, value in options.items():
            by_group.setdefault(_GROUP_OF[name], {})[name] = value
        groups = {group: replace(getattr(self, group), **values) for group, values in by_group.items()}
        return replace(self, **groups)

    def value_of(self, name: str) -> Any:
        """Return the value of an option, whichever group it is in."""
        return getattr(getattr(self, _GROUP_OF[name]), name)

    def as_options(self) -> dict[str, Any]:
        """Return what `of` takes, which is also what a state stores."""
        return {name: getattr(getattr(self, group), name) for name, group in _GROUP_OF.items()}

    @property
    def format(self) -> str | None:
        return self.syntax.format

    @property
    def plan(self) -> tuple[PlainColumn, ...]:
        return self.found.plan

    @property
    def attributes(self) -> tuple[PlainColumn, ...]:
        """The columns that describe a long table's groups."""
        return self.found.attributes

    @property
    def by(self) -> tuple[str, ...]:
        return self.selection.by

    @cached_property
    def _types(self) -> dict[str, ColumnType]:
        return dict(self.found.types)

    def type_of(self, column: str) -> ColumnType | None:
        """Return the type of a column of text, if a survey has seen a value of it."""
        return self._types.get(caseless(column))

    def conventions(self, column: str | None = None) -> Conventions:
        """Return how a column writes its values, whatever it is used for. With none, how most columns do."""
        own = (column and self.type_of(column)) or ColumnType(ValueKind.TEXT)
        time_format = self.timing.time_format
        orders = (own.day_order, time_format, self.found.day_order)
        return Conventions(
            self.timing.time_zone,
            time_format=None if time_format in DAY_ORDERS else time_format,
            day_order=next((order for order in orders if order in DAY_ORDERS), None),
            decimal=self.syntax.decimal or own.decimal or self.found.usual_decimal,
            unit=own.unit or self.syntax.currency,
            reads_numbers=column is None or not self.plain.is_category(column),
            respells_year_last=self.found.day_order != UNKNOWN_ORDER,
        )

    @cached_property
    def condition(self) -> Condition | None:
        """The condition that a line must pass."""
        if self.selection.where is None:
            return None
        # sqlglot takes long to load, and most runs have no condition.
        from rps_spark.conditions.parsing import parse_condition

        return parse_condition(self.selection.where, "where")

    @property
    def expressions(self) -> list[Condition]:
        """All that is computed from a line's columns: the condition, and those of a comparison."""
        return ([self.condition] if self.condition else []) + self.question.expressions

    @property
    def side_columns(self) -> list[str]:
        """The columns that a question asks for beside the rows: those that it tests, splits by or keeps."""
        tested = [name for expression in self.expressions for name in expression.columns]
        return list(dict.fromkeys([*tested, *self.by, *self.selection.keep_columns]))

    @cached_property
    def computed_columns(self) -> list[str]:
        """The side columns whose text is read as values: those that are added up, ordered or kept for later."""
        computed = [name for expression in self.expressions for name in expression.computed_columns]
        return list(dict.fromkeys([*computed, *self.selection.keep_columns]))

    @property
    def names_columns(self) -> bool:
        """Whether an option implies that the input is a table."""
        return any(map(self.value_of, COLUMN_OPTIONS))

    @property
    def named_columns(self) -> list[str]:
        """The columns that the options name, spelled as they were given."""
        time = [self.timing.time_col] if self.timing.time_col else []
        plain = () if self.plain.takes_all_columns else self.plain.columns
        attributes = [column.name for column in self.attributes]
        return [*time, *self.shape.named_columns, *plain, *attributes, *self.side_columns]

    @property
    def names_fields(self) -> bool:
        """Whether a column may be a field within another."""
        return any("." in name for name in self.named_columns)

    @property
    def has_null_items(self) -> bool:
        """Whether an empty cell of a plain table makes an item."""
        return self.plain.keep_missing or self.question.counts_nulls

    @property
    def lacks_plan(self) -> bool:
        return bool(self.plain.columns and not self.plan)

    @property
    def cuts_in_use(self) -> dict[str, list[float]]:
        return {column.name: list(column.cuts) for column in self.plan if column.cuts}

    @property
    def takes_lines(self) -> bool:
        """Whether a row may be given as a string."""
        return self.format in TEXT_FORMATS or bool(self.syntax.item_separator)

    def in_format_of(self, given: "InputSchema") -> "InputSchema":
        """Forget the format that some files showed, since the next batch may come in another."""
        return self.changed(format=given.format, delimiter=given.syntax.delimiter)

    def without_labels(self) -> "InputSchema":
        """Return how rows from Python are read, whose labels come beside them."""
        return self.changed(format=None, labeled=False, label_col=None, id_col=None) if self.shape.labeled else self

    def law(self) -> dict[str, Any]:
        """Return the options that a stream may not change, in a form in which equal ones compare equal."""
        fixed = {name: self.value_of(name) for name in _FIXED}
        if self.attributes:
            fixed["columns"] = tuple(column.name for column in self.attributes)
            fixed["cuts"] = tuple((column.name, column.cuts) for column in self.attributes if column.cuts)
        if self.timing.session_gap:
            fixed["session_gap"] = f"{self.timing.gap_seconds:.12g}s"
            fixed["max_delay"] = f"{self.timing.delay_seconds:.12g}s"
        return fixed

    def _check_one_shape(self) -> None:
        shapes = [option(name) for name in SHAPES if self.value_of(name)]
        if len(shapes) > 1:
            raise InputError(f"{shapes[0]} and {shapes[1]} describe different shapes of table. Give one of them.")

    def _check_needs_no_columns(self) -> None:
        for name in filter(self.value_of, COLUMN_OPTIONS):
            raise InputError(
                f"{option(name)} needs a table, and {option('format', self.format)} has no columns. Use "
                f"{option('format', 'csv')}, jsonl or parquet, or drop the option."
            )


def _attributes_in(plain: PlainTable) -> tuple[PlainColumn, ...]:
    """Return the columns that describe a long table's groups. No survey cuts them, so their ranges must be given."""
    cuts = {caseless(name): own for name, own in plain.cuts}
    if (
        plain.takes_all_columns
        or plain.except_columns
        or plain.bins
        or plain.keep_missing
        or cuts.keys() - set(map(caseless, plain.columns))
    ):
        raise InputError(
            f"with {option('group_by')}, name in {option('columns')} each column that describes a whole group, as in "
            f"{option('columns', 'platform,age')}. Numbers get ranges only from {option('cuts', 'age=30,50')}."
        )
    kinds = {name: Kind.CATEGORY if plain.is_category(name) else Kind.ANY for name in plain.columns}
    return tuple(PlainColumn(name, cuts.get(caseless(name)), kind) for name, kind in kinds.items())
