"""Match patterns on executors."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.local.engine import Keep
from rps_spark.patterns.matching import Matcher
from rps_spark.reading.files.cutting import read_head
from rps_spark.reading.files.storage import Entry, at_once
from rps_spark.reading.options import SPMF_FORMATS, Reading
from rps_spark.reading.text.item_names import NAME_LINE
from rps_spark.sampling.tally import Tally
from rps_spark.spark.bad_rows import all_bad_rows, naming_bad_rows, take_piece
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.passes import Piece, Source, map_records
from rps_spark.spark.row_columns import row_column
from rps_spark.tasks.options import Job
from rps_spark.tasks.supports import Supports

_NAMES = pa.schema({"names": pa.string()})
_SUPPORTS = pa.schema({"tally": pa.string(), "counts": pa.binary(), "utilities": pa.binary()})


def item_names(source: Source) -> dict[str, str]:
    def gather(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        return (pa.table({"names": [json.dumps(piece.value.names)]}) for piece in pieces if piece.value.names)

    def has_names(file: Entry) -> bool:
        with file.open() as raw:
            return NAME_LINE in read_head(raw, file.name, source.reading).text

    files = source.files if source.reading.format in SPMF_FORMATS else ()
    with plain_errors():
        is_named = files and any(at_once(files[0].storage, has_names, files))
        rows = map_records(source.without_places(), gather, _NAMES).collect() if is_named else []
    return sum((Tally(names=json.loads(row.names)) for row in rows), Tally()).names


def count_supports(source: Source, job: Job, matcher: Matcher, keep: Keep) -> Supports:
    def count_partition(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        taken = (take_piece(piece, job, weighed=False)[0] for piece in pieces)
        total = Supports.total((Supports.of(matcher, rows) for rows in taken if rows), matcher.size)
        utilities = None if total.utilities is None else total.utilities.tobytes()
        yield pa.table([[json.dumps(vars(total.tally))], [total.counts.tobytes()], [utilities]], schema=_SUPPORTS)

    def received(row: Any) -> Supports:
        utilities = None if row.utilities is None else np.frombuffer(row.utilities)
        return Supports(Tally(**json.loads(row.tally)), np.frombuffer(row.counts, np.int64), utilities)

    with naming_bad_rows(source, job, weighed=False):
        # The shuffle lets every partition work at once while the driver holds only a few results at a time.
        parts = map_records(source.without_places(), count_partition, _SUPPORTS).repartition(8)
        total = Supports.total(map(received, parts.toLocalIterator()), matcher.size)
    if total.tally.bad_rows:
        for bad_row in all_bad_rows(source, job, weighed=False):
            keep(bad_row)
    return total


def filter_rows(frame: DataFrame, matcher: Matcher, reading: Reading) -> DataFrame:
    arrays, instances_of = row_column(frame, reading)

    def contains(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(np.diff(matcher.match(instances_of(rows)).offsets) > 0)

    udf: Any = F.pandas_udf(contains, "boolean")  # type: ignore[call-overload]
    return frame.filter(udf(arrays))
