"""The markers by which Databricks says which of a folder's files count: `_started_ID` and `_committed_ID`."""

import json
import os
import re
from collections.abc import Iterable, Mapping

from rps_spark.errors import InputError
from rps_spark.storage.file_system import Entry

_MARKER = re.compile(r"/_(started|committed)_(\w+)$")
_TRANSACTION = re.compile(r"-tid-(\d+)-[^/]*$")


def without_dead_files(files: Iterable[Entry], folders: Mapping[str, list[Entry]]) -> list[Entry]:
    """Drop the files that were replaced or never committed. `folders` has all that their folders hold."""
    dead: set[str] = set()
    for entries in folders.values():
        dead |= _removed(entries) | uncommitted(entries).keys()
    return [file for file in files if file.name not in dead]


def has_transaction(name: str) -> bool:
    """Tell whether a file's name is one that markers may speak of."""
    return bool(_TRANSACTION.search(name))


def uncommitted(entries: list[Entry]) -> dict[str, Entry]:
    """Return the names of a folder's files whose write has only started, each with its marker."""
    started = _markers(entries, "started")
    pending = started.keys() - _markers(entries, "committed").keys() if started else ()
    writes = ((entry.name, _TRANSACTION.search(entry.name)) for entry in entries if pending)
    return {name: started[write[1]] for name, write in writes if write and write[1] in pending}


def _removed(entries: list[Entry]) -> set[str]:
    removed = set()
    for marker in _markers(entries, "committed").values():
        with marker.open() as file:
            try:
                names = json.loads(file.read() or "{}").get("removed", ())
            except (ValueError, AttributeError):
                raise InputError(
                    f"{marker.name} is damaged, so it is not known which files count. Write the folder again."
                ) from None
        removed |= {os.path.join(os.path.dirname(marker.name), name) for name in names}
    return removed


def _markers(entries: list[Entry], kind: str) -> dict[str, Entry]:
    found = ((_MARKER.search("/" + entry.name), entry) for entry in entries if f"_{kind}_" in entry.name)
    return {marker[2]: entry for marker, entry in found if marker and marker[1] == kind}
