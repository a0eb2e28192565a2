"""SPMF's `@ITEM=id=name` lines. Rows keep their ids; names are for output."""

import re
from collections import Counter
from dataclasses import replace

import pyarrow as pa

from rps_spark.patterns.rows import Instances

NAME_LINE = b"@ITEM="
_NAME = re.compile(NAME_LINE + rb"([^=\r\n]*)=([^\r\n]*)")


def names_in(data: bytes) -> dict[str, str]:
    found = [(item.strip(), name.strip()) for item, name in _NAME.findall(data)] if NAME_LINE in data else []
    return {
        item.decode(errors="replace"): name.decode(errors="replace") for item, name in found if name and item != b"-1"
    }


def with_names(instances: Instances, names: dict[str, str]) -> Instances:
    """A name that could stand for two items also shows the id: `milk (12)`."""
    if not names or instances.vocabulary.type != pa.string():
        return instances
    items = instances.vocabulary.to_pylist()
    uses = Counter(names.values()) + Counter(item for item in items if item not in names)
    shown = [
        item if item not in names else names[item] if uses[names[item]] == 1 else f"{names[item]} ({item})"
        for item in items
    ]
    return replace(instances, vocabulary=pa.array(shown, pa.string()))


def with_ids(instances: Instances, names: dict[str, str]) -> Instances:
    """Undo `with_names`. Items that are ids already stay, so two entries of the vocabulary may become one."""
    if not names or instances.vocabulary.type != pa.string():
        return instances
    uses = Counter(names.values())
    ids = {f"{name} ({item})": item for item, name in names.items()}
    ids |= {name: item for item, name in names.items() if uses[name] == 1}
    encoded = pa.array(
        [ids.get(item, item) for item in instances.vocabulary.to_pylist()], pa.string()
    ).dictionary_encode()
    return replace(instances, codes=encoded.indices.to_numpy().take(instances.codes), vocabulary=encoded.dictionary)
