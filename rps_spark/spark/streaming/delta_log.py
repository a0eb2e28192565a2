"""Read a Delta table's log, for the times of the rows that some commits have changed."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.reading.files.dead_files import DELTA_LOG
from rps_spark.reading.files.parquet import open_parquet
from rps_spark.schema.names import caseless
from rps_spark.spark.streaming.changes import Bounds
from rps_spark.storage.file_system import Entry, FileSystem, at_once
from rps_spark.storage.paths import from_uri

_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint.*\.parquet)")
_PHYSICAL_NAME = "delta.columnMapping.physicalName"

Action = dict[str, Any]


@dataclass(frozen=True)
class DeltaLog:
    """The log of the table in a folder. A commit that it no longer has raises FileNotFoundError."""

    file_system: FileSystem
    folder: str

    def commits(self, after: int, until: int) -> list[Action]:
        """Return the actions of some commits, in order."""
        commits = at_once(self.file_system, self._commit, range(after + 1, until + 1))
        return [action for commit in commits for action in commit]

    def has_lost_files(self, actions: list[Action]) -> bool:
        """Tell whether a file that some actions appended has been compacted and vacuumed, so that no stream gets it."""
        compacted = {file["path"] for file in files_of(actions, "remove", changes_data=False)}
        paths = compacted.intersection(file["path"] for file in files_of(actions, "add"))
        # A clone names files of another table in full.
        names = [from_uri(path) if re.match(r"\w+:/", path) else f"{self.folder}/{unquote(path)}" for path in paths]
        return None in at_once(self.file_system, self.file_system.entry, names)

    def bounds(self, actions: list[Action], since: int, column: str) -> Bounds | None:
        """Return the bounds of a column in the files that some actions after a version changed, if the log has them.

        A removal has none of its own, and its file may have been vacuumed. So they come from where it was added.
        """
        paths = {file["path"] for kind in ("add", "remove") for file in files_of(actions, kind)}
        added: dict[str, Action] = {}
        metadata = None
        for action in chain(reversed(actions), self._earlier(since, paths)):
            metadata = metadata or action.get("metaData")
            if (file := action.get("add")) and file["path"] in paths:
                added.setdefault(file["path"], file)
            if metadata and len(added) == len(paths):
                break
        else:
            return None
        fields = json.loads(metadata["schemaString"])["fields"]
        field = next((each for each in fields if caseless(each["name"]) == caseless(column)), None)
        found = [field and _bounds_in(file, field) for file in added.values()]
        return None if None in found else [bounds for own in found for bounds in own or ()]

    def _commit(self, version: int) -> list[Action]:
        data = self.file_system.read(f"{self.folder}/{DELTA_LOG}/{version:020d}.json")
        return [json.loads(line) for line in data.splitlines() if line.strip()]

    def _earlier(self, version: int, paths: Collection[str]) -> Iterator[Action]:
        """Give the actions from a version back to a checkpoint, and of that the metadata and the adding of `paths`."""
        listed = (
            (int(found[1]), file)
            for file in self.file_system.entries(f"{self.folder}/{DELTA_LOG}")
            if (found := _LOG_FILE.fullmatch(file.name.rpartition("/")[2]))
        )
        by_version = defaultdict(list)
        for number, file in listed:
            by_version[number].append(file)
        for number in sorted((each for each in by_version if each <= version), reverse=True):
            if parts := [file for file in by_version[number] if file.name.endswith(".parquet")]:
                yield from (action for part in parts for action in self._checkpointed(part, paths))
                return
            yield from self._commit(number)

    def _checkpointed(self, file: Entry, paths: Collection[str]) -> Iterator[Action]:
        wanted = ("add.path", "add.stats", "add.partitionValues", "metaData.schemaString", "sidecar.path")
        with file.open() as raw, open_parquet(raw, file.name) as parquet:
            columns = [name for name in wanted if name.partition(".")[0] in parquet.schema_arrow.names]
            for batch in parquet.iter_batches(columns=columns):
                for kind, values in zip(batch.schema.names, batch.columns, strict=True):
                    is_wanted = values.is_valid()
                    if kind == "add":
                        is_wanted = pc.is_in(pc.struct_field(values, "path"), pa.array(paths, pa.string()))
                    for action in values.filter(is_wanted).to_pylist():
                        if kind != "sidecar":
                            yield {kind: action}
                        elif sidecar := self.file_system.entry(f"{self.folder}/{DELTA_LOG}/_sidecars/{action['path']}"):
                            yield from self._checkpointed(sidecar, paths)


def files_of(actions: list[Action], kind: str, changes_data: bool = True) -> list[Action]:
    """Return the files that some actions add or remove: those that change the table's rows, or else the others."""
    return [file for action in actions if (file := action.get(kind)) and file.get("dataChange", True) == changes_data]


def _bounds_in(file: Action, field: dict[str, Any]) -> Bounds | None:
    """Return the bounds of a column in one file, which are none if it has only nulls, or None if they are unknown."""
    name = field["metadata"].get(_PHYSICAL_NAME, field["name"])
    partition = dict(file.get("partitionValues") or {})
    if name in partition:
        # An instant is written there in the zone of whoever wrote it.
        if field["type"] == "timestamp":
            return None
        return [(partition[name], partition[name])] if partition[name] else []
    stats = json.loads(file.get("stats") or "{}")
    if name in stats.get("minValues", {}) and name in stats.get("maxValues", {}) and field["type"] != "string":
        return [(stats["minValues"][name], stats["maxValues"][name])]
    return [] if stats.get("nullCount", {}).get(name, -1) == stats.get("numRecords") else None
