"""Listed files as a Spark source. Spark carries the bytes, and the reading layer says what they mean.

A small file goes whole to an executor, which reads it as the in-process engine does. A large one is split by Spark's
own reader if the result is the same, and otherwise piped to an executor in pieces. The JVM holds no large file whole.
"""

import fnmatch
import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from rps_spark.errors import DamagedFile, InputError
from rps_spark.options.syntax import LINE_FORMATS, LOCAL_FORMATS
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark import private
from rps_spark.spark.resources import cores, heap_per_task
from rps_spark.spark.sources import pipes
from rps_spark.spark.sources.frames import typed_scan
from rps_spark.spark.sources.large_files import SplitKind, parquet_kind, text_kind
from rps_spark.spark.sources.loading import FEW_FILES, load_by_folder, load_by_name, with_few_listing_tasks
from rps_spark.spark.sources.scans import FILE, NUMBER, START, Pipe, Scan, ScanLayout, Source
from rps_spark.storage.file_system import Entry, at_once
from rps_spark.storage.paths import is_hidden, partition_values

WHOLE_BYTES = 16 << 20
_TASK_BYTES = 128 << 20
_MOST_FILES_PER_TASK = 500
# How much of a task's heap a Parquet row group may take.
_ROW_GROUP_SHARE = 0.4

# Hadoop's checked file system cannot open a name with a colon, nor a file that was corrected beside its .crc.
UNCHECKED_FILES = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}
# A cluster's settings may have Spark pass over files in silence. Only a reader's own option counts as asking for that.
EVERY_FILE = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
# The folders of the files are for the reading layer to interpret.
READER_OPTIONS = {**private.PATHS_ARE_NO_GLOBS, **UNCHECKED_FILES, "recursiveFileLookup": "true"}
# Spark 3.5 would fail at a date before 1900, unless Spark wrote the file.
_DATES_AS_STORED = {"datetimeRebaseMode": "CORRECTED", "int96RebaseMode": "CORRECTED"}


def reader_option(options: Mapping[str, str], name: str) -> str | None:
    """Look up one of Spark's options, whose names have no letter case."""
    return next((value for given, value in options.items() if given.lower() == name.lower()), None)


def is_on(options: Mapping[str, str], name: str) -> bool:
    return (reader_option(options, name) or "").lower() == "true"


def chosen(files: Sequence[Entry], options: Mapping[str, str]) -> list[Entry]:
    """Drop the files that `pathGlobFilter` surely leaves out; Spark applies it too."""
    pattern = reader_option(options, "pathGlobFilter")
    if not pattern or set(pattern) & set("{^\\"):
        return list(files)
    return [file for file in files if fnmatch.fnmatchcase(os.path.basename(file.name), pattern)]


def _is_large(file: Entry) -> bool:
    return file.size > WHOLE_BYTES


def only_small(files: DataFrame) -> DataFrame:
    """Keep the rows of Spark's `binaryFile` reader that go whole to an executor. It does not open the other files."""
    return files.where((F.col("length") > 0) & (F.col("length") <= WHOLE_BYTES))


@dataclass(frozen=True)
class FileReader:
    """Makes a source of files, with `options` for Spark's readers."""

    spark: SparkSession
    schema: InputSchema
    options: Mapping[str, str]
    is_streaming: bool
    folders: Mapping[str, list[Entry]] = field(default_factory=dict)
    """What the folders around the files hold, as far as that is known."""
    small_files: DataFrame | None = None
    """The small ones among the files and no others, if a stream has loaded them already."""

    def source(self, files: Sequence[Entry]) -> Source:
        for file in files:
            if is_hidden(os.path.basename(file.name)):
                raise InputError(
                    f"{file.name}: Spark passes over names that start with _ or a dot. "
                    "Rename it, or use --engine local."
                )
        small = [file for file in files if file.size <= self._whole_bytes]
        large = [file for file in files if file.size > self._whole_bytes]
        ways = at_once(large[0].file_system, self._way_of, large) if large else []
        # A stream's frame was filtered by the sizes of a moment ago, so a file that has grown could count twice.
        reader = replace(self, small_files=None) if large else self
        scans = reader._scans(small, large, ways)
        source = Source(scans, self.schema, has_no_shuffle=True, files=tuple(files), pushes_down=True)
        if not any(scan.layout.header for scan in scans):
            return source
        return replace(source, unsplit_scans=lambda: reader._scans(small, large, list(map(pipes.pipe_for, large))))

    @property
    def _whole_bytes(self) -> int:
        """The size up to which a file goes whole to an executor."""
        is_for_spark = self.schema.format not in LOCAL_FORMATS or reader_option(self.options, "lineSep")
        return 0 if is_for_spark else WHOLE_BYTES

    @property
    def _sets_aside(self) -> type[InputError] | None:
        """The errors for which a file is counted as a bad row, and the run goes on."""
        if self.is_streaming and self.schema.selection.on_bad_row == "skip":
            return InputError
        return DamagedFile if is_on(self.options, "ignoreCorruptFiles") else None

    @cached_property
    def _most_row_group_bytes(self) -> int:
        return int(heap_per_task(self.spark) * _ROW_GROUP_SHARE)

    def _way_of(self, file: Entry) -> SplitKind | Pipe:
        """Decide how a large file is read."""
        try:
            kind = self._split_kind(file)
        except InputError:
            if not (self.is_streaming or is_on(self.options, "ignoreCorruptFiles")):
                raise
            # An executor refuses it or sets it aside in its turn, as it does a small file.
            kind = None
        return kind or pipes.pipe_for(file)

    def _split_kind(self, file: Entry) -> SplitKind | None:
        format = self.schema.format or ""
        if format == "parquet":
            return parquet_kind(file, self.schema, self._most_row_group_bytes)
        if format == "csv" and is_on(self.options, "multiLine"):
            return None
        if format in LINE_FORMATS:
            return text_kind(file, self.schema)
        return SplitKind(tuple(partition_values(file.name)), struct=self._load(format, [file]).schema)

    def _scans(self, small: list[Entry], large: list[Entry], ways: Sequence[SplitKind | Pipe]) -> tuple[Scan, ...]:
        groups = defaultdict[SplitKind | Pipe, list[Entry]](list)
        for file, way in zip(large, ways, strict=True):
            groups[way].append(file)
        scans = [self._split_scan(some, way) for way, some in groups.items() if isinstance(way, SplitKind)]
        # These come last, since the count for --batch-size leaves them out and goes by the numbers of partitions.
        scans += [self._piped_scan(some, way) for way, some in groups.items() if isinstance(way, Pipe)]
        if small or not scans:
            scans.append(self._whole_scan(small))
        return tuple(scans)

    def _whole_scan(self, files: list[Entry]) -> Scan:
        if not files:
            frame = private.create_frame(self.spark, [], "path string, content binary")
        elif self.small_files is not None:
            frame = self.small_files
        else:
            frame = self._load("binaryFile", files, is_filtered=_is_large)
            if any(_is_large(entry) for entries in self.folders.values() for entry in entries):
                frame = only_small(frame)
        frame = frame.select(F.col("path").alias(FILE), "content")
        if len(files) > FEW_FILES and (count := cores(self.spark)):
            # Spark gives a task 32 files at most, however small. Each task sends a whole shortlist, so fewer do better.
            largest = max(file.size for file in files)
            files_per_task = min(_TASK_BYTES // largest, _MOST_FILES_PER_TASK)
            frame = frame.coalesce(max(2 * count, math.ceil(len(files) / files_per_task)))
        return Scan(frame, ScanLayout("files", "", sets_aside=self._sets_aside))

    def _piped_scan(self, files: list[Entry], pipe: Pipe) -> Scan:
        options = pipes.reader_options(pipe)
        value = F.col("value").cast("binary")
        if pipe.suffix and pipe.suffix == pipe.suffix.lower():
            frame = _with_places(self._load("text", files, options=options), value, with_size=True)
        else:
            # Spark may split such a file, so one task is made to take its splits in turn.
            each = (
                _with_places(self._load("text", [file], options=options), value)
                .withColumn(pipes.SIZE, F.lit(file.size).cast("long"))
                .coalesce(1)
                for file in files
            )
            frame = reduce(lambda one, other: one.union(other), each)
        return Scan(frame, ScanLayout("files", "", sets_aside=self._sets_aside, pipe=pipe))

    def _split_scan(self, files: list[Entry], kind: SplitKind) -> Scan:
        if self.schema.format in LINE_FORMATS:
            return self._lines_scan(files, kind)
        places = _places_in_metadata()
        if self.schema.format == "parquet":
            places.append((F.col("_metadata.row_index") + 1).alias(NUMBER))
        frame = self._load(self.schema.format or "", files, kind.struct, _DATES_AS_STORED).select("*", *places)
        scan = typed_scan(frame, self.schema, files[0].name, kind.partitions, dict(kind.own_types))
        return scan._replace(layout=replace(scan.layout, is_from_files=True))

    def _lines_scan(self, files: list[Entry], kind: SplitKind) -> Scan:
        is_ours_to_choose = kind.line_end and not reader_option(self.options, "lineSep")
        frame = self._load("text", files, options={"lineSep": kind.line_end or ""} if is_ours_to_choose else {})
        # As bytes, invalid UTF-8 cannot fail every replay of a batch, whatever pandas the executors have.
        value = F.col("value").cast("binary") if self.is_streaming else F.col("value")
        is_json = self.schema.format == "jsonl"
        layout = ScanLayout("lines", files[0].name, kind.header, partitions=kind.partitions, omits_nulls=is_json)
        return Scan(_with_places(frame, value), layout)

    def _load(
        self,
        format: str,
        files: Sequence[Entry],
        schema: Any = None,
        options: Mapping[str, str] | None = None,
        is_filtered: Callable[[Entry], bool] = lambda file: False,
    ) -> DataFrame:
        """Load files with one of Spark's readers. Others may come along if `is_filtered` says that they are dropped."""

        def load(paths: list[str], defaults: Mapping[str, str]) -> DataFrame:
            reader = self.spark.read.format(format).options(**EVERY_FILE, **defaults).options(**self.options)
            reader = reader.options(**READER_OPTIONS, **(options or {}))
            return (reader.schema(schema) if schema else reader).load(paths)

        if len(files) <= FEW_FILES:
            return load_by_name(load, files)
        with with_few_listing_tasks(self.spark):
            frame = load_by_folder(load, files, self.folders, is_filtered)
            return load_by_name(load, files) if frame is None else frame


def _with_places(lines: DataFrame, value: Column, with_size: bool = False) -> DataFrame:
    """Select `value` with each line's file and the start of its split, and that split's size if it is asked for."""
    try:
        # Once `_metadata` is named, the scan makes all its fields for every line, even if none is used.
        places = [F.input_file_name().alias(FILE), F.input_file_block_start().alias(START)]
        size = [F.input_file_block_length().alias(pipes.SIZE)] if with_size else []
        selected = lines.select(value, *places, *size)
        # Spark Connect analyses a plan only when asked.
        _ = selected.schema
    except AnalysisException:
        # Unity Catalog refuses input_file_name.
        size = [F.col("_metadata.file_block_length").alias(pipes.SIZE)] if with_size else []
        selected = lines.select(value, *_places_in_metadata(), *size)
    return selected


def _places_in_metadata() -> list[Column]:
    return [F.col("_metadata.file_path").alias(FILE), F.col("_metadata.file_block_start").alias(START)]
