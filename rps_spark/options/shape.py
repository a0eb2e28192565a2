"""The options that say which columns of a table make a row."""

from dataclasses import dataclass

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import check_texts, column_list, normalise


@dataclass(frozen=True)
class Shape:
    """The columns that hold a row's items, utilities, label and id."""

    labeled: bool = False
    items_col: str | None = None
    sequence_col: str | None = None
    utility_col: str | None = None
    label_col: str | None = None
    group_by: tuple[str, ...] = ()
    item_col: str | None = None
    order_col: str | None = None
    one_hot: bool = False
    id_col: str | None = None

    def __post_init__(self) -> None:
        normalise(self, "group_by", column_list(self.group_by))
        if isinstance(self.order_col, list | tuple):
            normalise(self, "order_col", ",".join(column_list(self.order_col)))
        check_texts(self)
        if bool(self.group_by) != bool(self.item_col):
            raise InputError(
                f"a long table needs both {option('group_by')} (what makes a row) and {option('item_col')} (the items)."
            )
        if self.order_col and not self.group_by:
            raise InputError(
                f"{option('order_col')} orders the lines of a long table. Add {option('group_by')} and "
                f"{option('item_col')}."
            )
        if self.utility_col and (self.order_col or self.sequence_col or self.one_hot):
            raise InputError(
                f"{option('utility_col')} goes with itemsets only, not with sequences or {option('one_hot', True)}. "
                "Drop one of them."
            )

    @property
    def label_name(self) -> str | None:
        """The column of labels, whether it is named or taken by default."""
        return self.label_col or ("label" if self.labeled else None)

    @property
    def order_names(self) -> list[str]:
        """The columns that order a group's lines, of which a later one decides where the earlier ones are equal."""
        return self.order_col.split(",") if self.order_col else []

    @property
    def named_columns(self) -> list[str]:
        """The columns that these options name, with each factor of the utility by itself."""
        singles = (self.items_col, self.sequence_col, self.label_col, self.item_col, self.id_col)
        factors = self.utility_col.split("*") if self.utility_col else []
        return [*filter(None, singles), *self.group_by, *self.order_names, *factors]
