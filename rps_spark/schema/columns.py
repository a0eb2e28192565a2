"""Match the options to the columns that a table has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.limits import MAX_COLUMNS
from rps_spark.phrases import placed
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.nested import Path, array_at, by_name, field_paths
from rps_spark.values.items import plain_column
from rps_spark.values.views import has_views, without_views

# A column that is read only for the question's sake travels under this prefix, so that it never passes for an item.
_SIDE = "_rps_side_"


@dataclass(frozen=True)
class Columns:
    """The columns in use, spelled as the table spells them."""

    items: str | None = None
    sequence: str | None = None
    utilities: tuple[str, ...] = ()
    """Factors, whose product is the utility."""
    group_by: tuple[str, ...] = ()
    item: str | None = None
    order: tuple[str, ...] = ()
    one_hot: tuple[str, ...] = ()
    label: str | None = None
    time: str | None = None
    id: str | None = None
    plain: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    side: tuple[tuple[str, str], ...] = ()
    """The columns that the question asks for: each as the options spell it, and as the table does."""

    @property
    def used(self) -> list[str]:
        return list(dict.fromkeys(self.selected.values()))

    @cached_property
    def selected(self) -> Mapping[str, str]:
        """The names that the columns in use have once they are selected, each with its name before."""
        names = (self.items, self.sequence, *self.utilities, *self.group_by, self.item, *self.order)
        names += (*self.one_hot, *self.plain, *self.attributes, self.label, self.time, self.id)
        of_rows = {name: name for name in names if name}
        return of_rows | {_SIDE + wanted: name for wanted, name in self.side if name not in of_rows}

    def side_values(self, table: pa.Table) -> dict[str, pa.Array]:
        """Return the columns that the question asks for, by the names that it has for them."""
        return {wanted: plain_column(table, name) for wanted, name in self.side}


def name_before_selection(name: str) -> str:
    return name.removeprefix(_SIDE)


class ColumnNames:
    """The names of a table's columns. They match in any letter case and with any spaces around, if that is clear.

    `others` are nested fields and partitions, which yield to a table's `own` columns and make no items by default.
    """

    def __init__(self, own: Sequence[str], source: str, others: Iterable[str] = ()) -> None:
        self.source = source
        self.own = [name for name in own if not name.startswith(_SIDE)]
        taken = set(map(caseless, own))
        self._matches: dict[str, list[str]] = {}
        self._all = [*own, *(name for name in dict.fromkeys(others) if caseless(name) not in taken)]
        for name in self._all:
            self._matches.setdefault(caseless(name), []).append(name)

    @property
    def shown(self) -> list[str]:
        return list(map(name_before_selection, self._all))

    def find(self, wanted: str) -> str | None:
        matches = self._matches.get(caseless(wanted), [])
        found = [name for name in matches if name == wanted] or matches
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are called {wanted!r}. Give them different names.")
        return found[0] if found else None

    def need(self, keyword: str, wanted: str) -> str:
        """Return the column that the option of this `keyword` names."""
        found = self.find(wanted)
        if found is None:
            raise self.error(f"there is no column {wanted!r} for {option(keyword)}. {self.listing}")
        return found

    def given(self, keyword: str, schema: InputSchema) -> str | None:
        wanted = schema.value_of(keyword)
        return self.need(keyword, wanted) if wanted else None

    def side(self, schema: InputSchema) -> tuple[tuple[str, str], ...]:
        """Return the columns that the question asks for, as `Columns.side` has them."""
        return tuple((wanted, self._side_column(wanted, schema)) for wanted in schema.side_columns)

    def _side_column(self, wanted: str, schema: InputSchema) -> str:
        if _SIDE + wanted in self._matches.get(caseless(_SIDE + wanted), []):
            return _SIDE + wanted
        condition = next((each for each in schema.expressions if wanted in each.columns), None)
        if condition and not self.find(wanted):
            place = condition.at(condition.columns[wanted])
            advice = f"{self.listing} Text goes in 'quotes'." if self._all else "Its lines have items, and no columns."
            raise self.error(f"{place}: there is no column {wanted!r}. {advice}")
        return self.need("by" if wanted in schema.by else "keep_columns", wanted)

    @property
    def listing(self) -> str:
        return f"The columns are {listed(self.shown)}."

    def error(self, cause: str) -> InputError:
        return InputError(placed(cause, self.source))


def find_columns(own: Sequence[str], schema: InputSchema, source: str, others: Iterable[str] = ()) -> Columns:
    """Match the options to a table's `own` columns, and to the nested fields and partitions among `others`."""
    try:
        columns = _matched_columns(tuple(own), schema, tuple(others))
        _check_width(columns)
    except InputError as error:
        raise InputError(placed(str(error), source)) from None
    return columns


def _check_width(columns: Columns) -> None:
    if (width := len(columns.one_hot) + len(columns.plain)) > MAX_COLUMNS:
        raise InputError(
            f"{width:,} columns make items, and the limit is {MAX_COLUMNS:,}. Name fewer with {option('columns')}, or "
            f"write a line for each row and item, and give {option('group_by', 'COL')} {option('item_col', 'COL')}."
        )


# Every chunk asks a few times, and a wide table's names cost as much to match as its cells do to read.
@lru_cache(maxsize=8)
def _matched_columns(own: tuple[str, ...], schema: InputSchema, others: tuple[str, ...]) -> Columns:
    names = ColumnNames(own, "", others)
    shape = schema.shape
    common = Columns(
        label=names.need("label_col", shape.label_name) if shape.label_name else None,
        time=names.given("time_col", schema),
        id=names.given("id_col", schema),
        utilities=_parts(names, "utility_col", shape.utility_col, "*"),
    )
    if shape.group_by:
        columns = _of_long_table(names, schema, common)
    elif shape.one_hot:
        columns = _of_one_hot_table(names, schema, common)
    elif schema.plain.columns:
        columns = _of_plain_table(names, schema, common)
    else:
        columns = _of_lists(names, schema, common)
    return replace(columns, side=names.side(schema))


def _parts(names: ColumnNames, keyword: str, given: str | None, joint: str) -> tuple[str, ...]:
    """Return the columns that an option names with a `joint` between them, unless one column is called so."""
    if not given:
        return ()
    return tuple(names.need(keyword, part) for part in ([given] if names.find(given) else given.split(joint)))


def _of_long_table(names: ColumnNames, schema: InputSchema, common: Columns) -> Columns:
    return replace(
        common,
        group_by=tuple(names.need("group_by", name) for name in schema.shape.group_by),
        item=names.given("item_col", schema),
        order=_parts(names, "order_col", schema.shape.order_col, ","),
        attributes=tuple(names.need("columns", column.name) for column in schema.attributes),
        id=None,
    )


def _of_one_hot_table(names: ColumnNames, schema: InputSchema, common: Columns) -> Columns:
    kept = map(names.find, [*schema.by, *schema.selection.keep_columns, *schema.question.columns])
    no_items = {common.id or names.find("id"), common.label, common.time, *kept}
    items = tuple(names.need("one_hot", name) for name in names.own if name not in no_items and name.strip())
    if not items:
        raise names.error(f"no column is left to be an item. {names.listing}")
    return replace(common, one_hot=items)


def _of_plain_table(names: ColumnNames, schema: InputSchema, common: Columns) -> Columns:
    wanted = [column.name for column in schema.plan] or list(schema.plain.columns)
    if schema.plain.takes_all_columns:
        wanted = _all_plain_columns(names, schema)
    found = dict.fromkeys(names.need("columns", name) for name in wanted)
    no_items = {common.label, common.time, common.id, *map(names.find, schema.question.columns)}
    plain = tuple(name for name in found if name not in no_items)
    if not plain:
        raise names.error(f"no column is left to make items of. {names.listing}")
    return replace(common, plain=plain)


def _all_plain_columns(names: ColumnNames, schema: InputSchema) -> list[str]:
    """Return the table's own columns, or once there is a plan, those that the other rows have."""
    if not schema.plan:
        keys = set(map(names.find, schema.by))
        return [name for name in names.own if name.strip() and name not in keys]
    planned = [column.name for column in schema.plan]
    present = list(filter(names.find, planned))
    # Writers of JSON leave out a field that is null.
    if len(present) == len(planned) or (present and schema.format == "jsonl"):
        return present
    missing = next(name for name in planned if not names.find(name))
    raise names.error(
        f"there is no column {missing!r}, which the other rows have. {names.listing} Add it, or leave it out of all "
        f"rows with {option('except_columns', missing)}."
    )


def _of_lists(names: ColumnNames, schema: InputSchema, common: Columns) -> Columns:
    items = names.given("items_col", schema)
    sequence = names.given("sequence_col", schema)
    utilities = common.utilities
    if not items and not sequence:
        items = names.find("items")
        sequence = None if utilities else names.find("sequence")
        if items and sequence:
            raise names.error(
                f"it has both {items!r} and {sequence!r}. Choose with {option('items_col')} or "
                f"{option('sequence_col')}."
            )
    if not utilities and not sequence and (default := names.find("utilities")):
        utilities = (default,)
    if not (items or sequence or utilities):
        raise names.error(f"there is no column 'items' or 'sequence'. {shape_advice(names.shown)}")
    return replace(common, items=items, sequence=sequence, utilities=utilities)


def column_paths(
    arrow_schema: pa.Schema, schema: InputSchema, source: str, partitions: Iterable[str] = ()
) -> dict[str, Path]:
    """Return the way to each column in use, by its name once it is selected. A partition's is empty."""
    nested = by_name(field_paths(arrow_schema))
    own = set(arrow_schema.names)
    selected = find_columns(arrow_schema.names, schema, source, [*nested, *partitions]).selected
    return {name: (before,) if before in own else nested.get(before, ()) for name, before in selected.items()}


def select_columns(table: pa.Table, schema: InputSchema, source: str, partitions: Mapping[str, str]) -> pa.Table:
    """Return the columns in use side by side, nested fields and partitions among them."""
    if _is_selected(table, schema, source, partitions):
        return table.replace_schema_metadata()

    def column(name: str, path: Path) -> pa.Array | pa.ChunkedArray:
        if not path:
            return pa.repeat(pa.scalar(partition_value(partitions, name), pa.string()), len(table))
        root = without_views(table.column(path[0]))
        return array_at(root.combine_chunks(), path[1:]) if path[1:] else root

    paths = column_paths(table.schema, schema, source, partitions)
    return pa.table({name: column(name, path) for name, path in paths.items()})


def _is_selected(table: pa.Table, schema: InputSchema, source: str, partitions: Iterable[str]) -> bool:
    """Tell whether a table has just the columns in use, and none that is nested or has views."""
    if any(kind.num_fields or has_views(kind) for kind, _ in groupby(table.schema.types)):
        return False
    selected = find_columns(table.column_names, schema, source, partitions).selected
    return list(selected) == list(selected.values()) == list(table.column_names)


def partition_value(partitions: Mapping[str, str], name: str) -> str | None:
    """Return the value that a file's folders give to a selected column, or None if it is null or they give none."""
    found = ColumnNames(list(partitions), "the folders").find(name_before_selection(name))
    return (partitions[found] or None) if found else None


def shape_advice(names: Sequence[str]) -> str:
    return (
        f"The columns are {listed(names)}. For a plain table of categories and numbers, give "
        f"{option('columns', 'all')}. For a long table with a line for each item, give {option('group_by', 'COL')} "
        f"{option('item_col', 'COL')} (and {option('order_col', 'COL')} for sequences). For a column of lists, give "
        f"{option('items_col')} or {option('sequence_col')}. For a column for each item, give "
        f"{option('one_hot', True)}."
    )
