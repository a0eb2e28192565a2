"""What a survey has found out about an input, that no option says. A state stores it beside the options."""

from dataclasses import dataclass, fields

from rps_spark.options.checks import normalise
from rps_spark.schema.plan import PlainColumn
from rps_spark.values.column_types import ColumnType, ValueKind

UNKNOWN_ORDER = "unknown"


@dataclass(frozen=True)
class Inferred:
    """Each finding is settled once, so that a value keeps its spelling for as long as a state lasts."""

    plan: tuple[PlainColumn, ...] = ()
    """How each column of a plain table becomes items."""
    types: tuple[tuple[str, ColumnType], ...] = ()
    """The type of each column of text whose values are read, by its caseless name."""
    day_order: str | None = None
    """For the columns that show none of their own. Under UNKNOWN_ORDER, items such as 03/04/2024 stay text."""
    usual_decimal: str | None = None
    """The decimal mark of the columns that show none of their own."""
    has_value_items: bool | None = None
    """Whether a long table's items are values that get one spelling, rather than words."""
    label_spellings: tuple[tuple[str, str], ...] = ()
    """The labels that a classifier of an earlier release knows by another spelling, each with that."""
    key_types: tuple[str, ...] = ()
    """The type in which each column of the key is given back, by its name in `KEY_TYPES`."""

    attributes: tuple[PlainColumn, ...] = ()
    """The columns that describe a long table's groups. They are given as --columns, and stored here."""

    def __post_init__(self) -> None:
        # A state gives lists.
        normalise(self, "plan", tuple(PlainColumn.of(*column) for column in self.plan))
        normalise(self, "attributes", tuple(PlainColumn.of(*column) for column in self.attributes))
        normalise(
            self, "types", tuple((name, ColumnType(ValueKind(kind), *rest)) for name, (kind, *rest) in self.types)
        )
        normalise(self, "label_spellings", tuple(map(tuple, self.label_spellings)))
        normalise(self, "key_types", tuple(self.key_types))


INFERRED = tuple(each.name for each in fields(Inferred))
