"""Match the options to the columns that a table has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.nested import Path, array_at, by_name, field_paths

_SHOWN = 30


@dataclass(frozen=True)
class Columns:
    """The columns in use, spelled as the table spells them."""

    items: str | None = None
    sequence: str | None = None
    utilities: tuple[str, ...] = ()
    """Factors, whose product is the utility."""
    group_by: tuple[str, ...] = ()
    item: str | None = None
    order: str | None = None
    one_hot: tuple[str, ...] = ()
    label: str | None = None
    time: str | None = None
    id: str | None = None
    plain: tuple[str, ...] = ()

    @property
    def used(self) -> list[str]:
        names = (self.items, self.sequence, *self.utilities, *self.group_by, self.item, self.order)
        beside = (self.label, self.time, self.id)
        return list(dict.fromkeys(name for name in (*names, *self.one_hot, *self.plain, *beside) if name))


def caseless(name: str) -> str:
    return name.strip().casefold()


def find_columns(own: Sequence[str], reading: Reading, source: str, others: Iterable[str] = ()) -> Columns:
    """Names match in any letter case and with any spaces around them, unless that is ambiguous.

    `others` are nested fields and partitions, which yield to a table's `own` columns and are no one-hot items.
    """
    taken = set(map(caseless, own))
    names = [*own, *(name for name in dict.fromkeys(others) if caseless(name) not in taken)]

    def look_up(wanted: str) -> str | None:
        found = [name for name in names if name == wanted]
        found = found or [name for name in names if caseless(name) == caseless(wanted)]
        if len(found) > 1:
            raise InputError(f"{source}: {len(found)} columns are called {wanted!r}. Give them different names.")
        return found[0] if found else None

    def need(keyword: str, wanted: str) -> str:
        found = look_up(wanted)
        if found is None:
            raise InputError(
                f"{source}: there is no column {wanted!r} for {option(keyword)}. The columns are {listed(names)}."
            )
        return found

    def given(keyword: str) -> str | None:
        return need(keyword, reading.value_of(keyword)) if reading.value_of(keyword) else None

    label = given("label_col") or (need("label_col", "label") if reading.shape.labeled else None)
    time, utility = given("time_col"), reading.shape.utility_col
    id_column = given("id_col")
    factors = [] if not utility else [utility] if look_up(utility) else utility.split("*")
    utilities = tuple(need("utility_col", factor) for factor in factors)
    if reading.shape.group_by:
        groups = tuple(need("group_by", name) for name in reading.shape.group_by)
        item, order = given("item_col"), given("order_col")
        return Columns(utilities=utilities, group_by=groups, item=item, order=order, label=label, time=time)
    if reading.shape.one_hot:
        no_items = (id_column or look_up("id"), label, time)
        items = tuple(need("one_hot", name) for name in own if name not in no_items and name.strip())
        if not items:
            raise InputError(f"{source}: no column is left to be an item. The columns are {listed(names)}.")
        return Columns(one_hot=items, label=label, time=time, id=id_column)
    if reading.plain.columns:
        wanted = [column.name for column in reading.plan] or reading.plain.columns
        if reading.plain.takes_all_columns and not reading.plan:
            wanted = [name for name in own if name.strip()]
        elif reading.plain.takes_all_columns and reading.format == "jsonl":
            # Writers of JSON leave out a field that is null.
            wanted = [name for name in wanted if look_up(name)] or wanted
        for name in (name for name in wanted if reading.plain.takes_all_columns and not look_up(name)):
            raise InputError(
                f"{source}: there is no column {name!r}, which the other rows have. The columns are {listed(names)}. "
                f"Add it, or leave it out of all rows with {option('except_columns', name)}."
            )
        found = (need("columns", name) for name in wanted)
        plain = tuple(name for name in found if name not in (label, time, id_column))
        if not plain:
            raise InputError(f"{source}: no column is left to make items of. The columns are {listed(names)}.")
        return Columns(plain=plain, label=label, time=time, id=id_column)

    items_column, sequence = given("items_col"), given("sequence_col")
    if not items_column and not sequence:
        items_column, sequence = look_up("items"), None if utilities else look_up("sequence")
        if items_column and sequence:
            raise InputError(
                f"{source}: it has both {items_column!r} and {sequence!r}. Choose with {option('items_col')} or "
                f"{option('sequence_col')}."
            )
    if not utilities and not sequence and (default := look_up("utilities")):
        utilities = (default,)
    if not (items_column or sequence or utilities):
        raise InputError(f"{source}: there is no column 'items' or 'sequence'. {shape_advice(names)}")
    return Columns(items=items_column, sequence=sequence, utilities=utilities, label=label, time=time, id=id_column)


def column_paths(schema: pa.Schema, reading: Reading, source: str, partitions: Iterable[str] = ()) -> dict[str, Path]:
    """The columns in use, each with the way to it; a partition has none."""
    paths = by_name(field_paths(schema))
    used = find_columns(schema.names, reading, source, [*paths, *partitions]).used
    return {name: (name,) if name in schema.names else paths.get(name, ()) for name in used}


def select_columns(table: pa.Table, reading: Reading, source: str, partitions: Mapping[str, str]) -> pa.Table:
    """The columns in use side by side, nested fields and partitions among them."""

    def column(name: str, path: Path) -> pa.Array | pa.ChunkedArray:
        if not path:
            return pa.repeat(partitions[name], len(table))
        return array_at(table.column(path[0]).combine_chunks(), path[1:]) if path[1:] else table.column(name)

    paths = column_paths(table.schema, reading, source, partitions)
    return pa.table({name: column(name, path) for name, path in paths.items()})


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return (", ".join(repr(name) for name in names[:_SHOWN]) or "none") + more


def shape_advice(names: Sequence[str]) -> str:
    return (
        f"The columns are {listed(names)}. For a plain table of categories and numbers, give "
        f"{option('columns', 'all')}. For a long table with a line for each item, give {option('group_by', 'COL')} "
        f"{option('item_col', 'COL')} (and {option('order_col', 'COL')} for sequences). For a column of lists, give "
        f"{option('items_col')} or {option('sequence_col')}. For a column for each item, give "
        f"{option('one_hot', True)}."
    )
