"""An input on Spark: the frames that are read, and what their rows are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.errors import InputError
from rps_spark.reading.chunks import BadRow, Block, Header, ParsedRows
from rps_spark.reading.tables.long_tables import ItemType, group_lines
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.private import arrow_schema_of
from rps_spark.spark.resources import chosen_partitions, cores
from rps_spark.storage.file_system import Entry, described

# Columns that travel beside the data.
FILE, START, NUMBER, STAMP = (f"_rps_{name}" for name in ("file", "start", "number", "stamp"))
PLACE_COLUMNS = (FILE, START, NUMBER)
_SPARKS_SHUFFLE_PARTITIONS = 200


class Pipe(NamedTuple):
    """How the files of a scan are cut into pieces, for an executor to join again."""

    separator: str
    suffix: str
    has_byte_order_mark: bool


@dataclass(frozen=True)
class ScanLayout:
    """What a frame's rows are: lines of text in `value`, files, typed columns, or the checked lines of sessions.

    A file comes whole in `content`, or if there is a `pipe` as pieces in `value`.
    """

    kind: Literal["lines", "files", "columns", "sessions"]
    name: str
    header: Header | None = None
    columns: tuple[str, ...] = ()
    """The names of the leading columns, which travel under plain ones: pyspark trips over a dot in a name."""
    partitions: tuple[str, ...] = ()
    """The columns in use that come from the folders above each row's file."""
    own_types: dict[str, pa.DataType] = field(default_factory=dict)
    """The types of the columns that Spark carries under others."""
    pipe: Pipe | None = None
    joins_files: bool = False
    """Whether the tables of several small files may be one chunk, which then does not tell where a row lies."""
    is_from_files: bool = False
    omits_nulls: bool = False
    number_place: str = "row {}"
    """How the NUMBER column reads in a message."""
    sets_aside: type[InputError] | None = None
    """For which errors a whole file is counted as a bad row, so that it cannot stop a stream for good."""
    block_ends: dict[int, list[tuple[int, Block]]] | None = None
    """For each partition, its blocks and the positions at which they end."""


class Scan(NamedTuple):
    """One frame that Spark reads, and what its rows are."""

    frame: DataFrame
    layout: ScanLayout

    def schema(self) -> pa.Schema:
        """Return the schema of typed columns, under their own names and types."""
        carried = zip(self.layout.columns, arrow_schema_of(self.frame.schema).types, strict=False)
        stored = [(name, self.layout.own_types.get(name, kind)) for name, kind in carried]
        return pa.schema([*stored, *((name, pa.string()) for name in self.layout.partitions)])

    def without_places(self) -> "Scan":
        if self.layout.kind == "files" or self.layout.partitions:
            return self
        # A CSV record must not run on from one split into the next.
        unneeded = (FILE, NUMBER) if self.layout.header else PLACE_COLUMNS
        return self._replace(frame=self.frame.drop(*unneeded))


class LeftOut(NamedTuple):
    """The lines of a micro-batch that never reached a session, and the span of the times of all its good ones."""

    tally: Tally
    bad_rows: Callable[[], Iterator[BadRow]]
    earliest: float | None
    latest: float | None
    rejected_lines: int = 0
    """How many lines `bad_rows` gives beside the bad ones: those that are late, or of a session that is too long."""


@dataclass(frozen=True)
class Source:
    """An input that has been opened on Spark, with the way to read it."""

    scans: tuple[Scan, ...]
    """Its parts. Files that differ in size or in their columns are read in different ways."""
    schema: InputSchema
    has_no_shuffle: bool = False
    """Whether its frames surely have no shuffle, which asking for their number of partitions would run."""
    item_type: ItemType | None = None
    """The type of a long table's items, once it is known."""
    files: tuple[Entry, ...] = ()
    left_out: LeftOut | None = None
    group_partitions: int | None = None
    """How many partitions the groups of a long table or the sessions have, where a stream has settled that."""
    pushes_down: bool = False
    """Whether its typed columns come from storage, where a filter may spare Spark the reading."""
    unsplit_scans: Callable[[], tuple[Scan, ...]] | None = None
    """Where CSV files are split, makes the scans that serve if a record turns out to lie across two splits."""

    @property
    def spark(self) -> SparkSession:
        return self.scans[0].frame.sparkSession

    @property
    def name(self) -> str:
        """What a message calls the whole input."""
        return described(self.files) or self.scans[0].layout.name

    def partitions(self) -> int | None:
        """Return how many partitions its rows have, or None where that is not cheap to tell."""
        if self.left_out:
            return self.group_partitions
        if self.schema.shape.group_by:
            return self.group_partitions or self.partitions_for_groups(chosen_partitions(self.spark))
        return self._scan_partitions()

    def partitions_for_groups(self, chosen: int | None) -> int:
        """Choose how many partitions a long table is shuffled into: as many as it has or as there are cores."""
        if chosen:
            return chosen
        scanned = self._scan_partitions()
        return _SPARKS_SHUFFLE_PARTITIONS if scanned is None else max(scanned, cores(self.spark) or 1)

    def _scan_partitions(self) -> int | None:
        is_known = self.has_no_shuffle and not is_connect(self.spark)
        return sum(frame.rdd.getNumPartitions() for frame, _ in self.scans) if is_known else None

    def no_groups(self) -> ParsedRows:
        """Return no groups of a long table, under the types that its groups have."""
        return group_lines([], self.schema, self.name, (self.item_type or ItemType()).kind)

    def without_places(self) -> "Source":
        """Drop the columns that say where a row lies, where only a message would need them."""
        return replace(self, scans=tuple(scan.without_places() for scan in self.scans))

    def joining_files(self) -> "Source":
        """Let small Parquet files share a chunk, for a pass that needs no row's place or position."""
        if self.schema.format != "parquet":
            return self
        # A file that is set aside must take no other with it.
        scans = (Scan(frame, replace(layout, joins_files=not layout.sets_aside)) for frame, layout in self.scans)
        return replace(self, scans=tuple(scans))

    def omitting_nulls(self) -> "Source":
        """Read a JSON message that lacks a field as null there, which is safe once some message has had it."""
        return replace(
            self, scans=tuple(Scan(frame, replace(layout, omits_nulls=True)) for frame, layout in self.scans)
        )
