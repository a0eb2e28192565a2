"""SPMF's `@ITEM=id=name` lines. Rows keep their ids; names are for output."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from rps_spark.patterns.rows import Rows

NAME_LINE = b"@ITEM="
_NAME = re.compile(NAME_LINE + rb"([^=\r\n]*)=([^\r\n]*)")


def names_in(data: bytes) -> dict[str, str]:
    """Return the names that some lines give to items, by id."""
    if NAME_LINE not in data:
        return {}
    found = [(item.strip(), name.strip()) for item, name in _NAME.findall(data)]
    return {
        item.decode(errors="replace"): name.decode(errors="replace") for item, name in found if name and item != b"-1"
    }


def with_names(rows: Rows, names: dict[str, str]) -> Rows:
    """Show items by their names. A name that could stand for two items also shows the id: `milk (12)`."""
    if not names or rows.vocabulary.type != pa.string():
        return rows
    items = rows.vocabulary.to_pylist()
    uses = Counter(names.values()) + Counter(item for item in items if item not in names)

    def shown(item: str) -> str:
        if item not in names:
            return item
        return names[item] if uses[names[item]] == 1 else f"{names[item]} ({item})"

    return replace(rows, vocabulary=pa.array(list(map(shown, items)), pa.string()))


def with_ids(rows: Rows, names: dict[str, str]) -> Rows:
    """Undo `with_names`. Items that are ids already stay, so two entries of the vocabulary may become one."""
    if not names or rows.vocabulary.type != pa.string():
        return rows
    ids = _ids_by_name(names)
    encoded = pa.array([ids.get(item, item) for item in rows.vocabulary.to_pylist()], pa.string()).dictionary_encode()
    return replace(rows, codes=encoded.indices.to_numpy().take(rows.codes), vocabulary=encoded.dictionary)


def ids_of(items: Sequence[str], names: dict[str, str]) -> pa.Array:
    """Return the ids of items that a user has given by name or by id."""
    ids = _ids_by_name(names) if items else {}
    return pa.array([ids.get(item, item) for item in items], pa.string()).unique()


def _ids_by_name(names: dict[str, str]) -> dict[str, str]:
    uses = Counter(names.values())
    ids = {f"{name} ({item})": item for item, name in names.items()}
    return ids | {name: item for item, name in names.items() if uses[name] == 1}
