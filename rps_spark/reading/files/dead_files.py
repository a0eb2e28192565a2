"""Folders in which a log says which files count. The others were replaced or never committed, and would count twice."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.storage.file_system import Entry, FileSystem, at_once
from rps_spark.storage.paths import from_uri, full_name, is_hidden, is_within

DELTA_LOG = "_delta_log"
SINK_LOG = "_spark_metadata"
_HUDI_LOG = ".hoodie"
_ICEBERG_LOG = "metadata"
_LOGS = (DELTA_LOG, _ICEBERG_LOG, _HUDI_LOG, SINK_LOG)
_HIVE_WRITE = re.compile(r"(^|/)(base|(delete_)?delta_0\d{6})_0\d{6}(_v?\d+)*/")


def has_log(file_system: FileSystem, folder: str, log: str) -> bool:
    """Whether a folder holds this log of a table or a sink."""
    entry = file_system.entry(os.path.join(folder, log))
    if entry is None or not entry.is_folder:
        return False
    return log != _ICEBERG_LOG or any(".metadata.json" in file.name for file in file_system.entries(entry.name))


def refuse_dead_files(
    files: Iterable[Entry], file_system: FileSystem, listed: Mapping[str, list[Entry]], below: str = ""
) -> None:
    """Raise for the first file that belongs to a table or a sink. Folders above `below` are known to be neither."""
    names = {full_name(folder or "."): {os.path.basename(entry.name) for entry in listed[folder]} for folder in listed}

    @cache
    def logs_in(folder: str) -> list[str]:
        candidates = [log for log in _LOGS if log in names.get(folder, _LOGS)]
        # Folders above the input may well be closed to this user.
        with suppress(Exception):
            return [log for log in candidates if has_log(file_system, folder, log)]
        return []

    @cache
    def owner(folder: str, is_parquet: bool) -> tuple[str, str] | None:
        """Return the nearest folder whose log governs the files in `folder`, and that log."""
        between: list[str] = []
        while is_within(folder, below) or not below:
            for log in logs_in(folder):
                if _governs(log, between, is_parquet):
                    return folder, log
            folder, part = os.path.split(folder)
            if not part or is_hidden(part) or folder.endswith(":"):
                break
            between.insert(0, part)
        return None

    for file in files:
        if table := _hive_table_of(file.name, listed, below):
            raise InputError(
                f"{file.name} lies in the transactional Hive table {table}, whose base and delta folders repeat and "
                "delete each other's rows. Export the table, or give one base folder after a major compaction."
            )
        found = owner(os.path.dirname(full_name(file.name)), file.name.endswith(".parquet"))
        if found:
            folder, log = found
            kind, fix = _owner_and_fix(log)
            raise InputError(f"{file.name} lies in {kind} {folder}, whose log says which files count. {fix}.")


def _hive_table_of(name: str, listed: Mapping[str, list[Entry]], below: str) -> str | None:
    """Return the folder above a file's base or delta folder, if that too is part of the input."""
    found = _HIVE_WRITE.search(name)
    table = name[: found.start()].rstrip("/") if found else None
    return table if table is not None and (table in listed or (below and is_within(table, below))) else None


def _owner_and_fix(log: str) -> tuple[str, str]:
    """Say what a folder with this log is, and how to read it."""
    as_iceberg = f"Give it as table:catalog.db.name, or that folder with {option('format', 'iceberg')}"
    return {
        DELTA_LOG: ("the Delta table", f"Give that folder by itself, with no {option('format')}, on Spark"),
        _ICEBERG_LOG: ("the Iceberg table", as_iceberg),
        _HUDI_LOG: ("the Hudi table", "Give it as table:db.name"),
        SINK_LOG: ("the output of a Spark stream,", "Give that folder as an INPUT of its own"),
    }[log]


def _governs(log: str, between: list[str], is_parquet: bool) -> bool:
    """Whether a log decides about a file that lies below its folder, in the folders `between`."""
    if log == SINK_LOG:
        return all("=" in part for part in between)
    if log == _ICEBERG_LOG:
        return between[:1] in (["data"], ["metadata"])
    return is_parquet


def committed_names(file_system: FileSystem, sink: str) -> list[str]:
    """Return the files that a Spark sink has committed."""
    entries = {}
    for entry in file_system.entries(os.path.join(sink, SINK_LOG)):
        if found := re.fullmatch(r"(\d+)(\.compact)?", os.path.basename(entry.name)):
            batch = int(found[1])
            is_compacted = bool(found[2])
            entries[batch, is_compacted] = entry
    # A compacted entry repeats all the earlier ones.
    first = max(((batch, True) for batch, is_compacted in entries if is_compacted), default=(0, False))
    logged = at_once(file_system, _files_logged_in, [entries[key] for key in sorted(entries) if key >= first])
    return list(dict.fromkeys(in_sink(sink, name) for names in logged for name in names))


def _files_logged_in(entry: Entry) -> list[str]:
    with entry.open() as file:
        lines = file.read().splitlines()
    with suppress(ValueError, KeyError, TypeError):
        if lines[:1] == [b"v1"]:
            return [from_uri(json.loads(line)["path"]) for line in lines[1:] if line.strip()]
    raise InputError(f"{entry.name} is damaged, so it is not known which files count. Restore it from a backup.")


def in_sink(sink: str, name: str) -> str:
    """Return where a file that a sink's log names lies now, as the folder may have been moved or copied."""
    root = full_name(sink)
    if is_within(name, root):
        return sink + name[len(root) :]
    *folders, file = name.split("/")
    partitions: list[str] = []
    while folders and "=" in folders[-1] and folders[-1] != os.path.basename(root):
        partitions.insert(0, folders.pop())
    return "/".join([sink, *partitions, file])
