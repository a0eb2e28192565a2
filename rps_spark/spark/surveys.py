"""Settle, before the main pass, what the options leave open about a source's text columns."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.reading import clues as survey
from rps_spark.reading.chunks import Chunk
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.options import LOCAL_FORMATS
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.passes import Piece, Source, map_chunks

_SCHEMA = pa.schema({"source": pa.string(), "start": pa.int64(), "clues": pa.string()})
_CHUNKS_ON_DRIVER = 8


def surveyed(source: Source) -> tuple[Source, bool]:
    """The source with its reading settled, and whether there was enough data to settle it."""
    reading = source.reading
    schemas = [scan.schema() if scan.feed.kind == "columns" else None for scan in source.scans]
    lacks_item_type = reading.group_by and not source.item_type
    if not lacks_item_type and not any(survey.needs_survey(reading, schema) for schema in schemas):
        return source, True
    with plain_errors():
        clues = _from_first_files(source) if source.files and reading.format in LOCAL_FORMATS else None
        if clues is None:
            clues = _from_executors(source)
    settled = replace(
        source, reading=survey.settle(reading, clues), item_type=source.item_type or survey.item_type(clues)
    )
    return settled.omitting_nulls() if "rows" in clues else settled, survey.has_rows(clues)


def _from_first_files(source: Source) -> survey.Clues | None:
    """As the in-process engine finds them, which seldom takes more than one chunk. None if it takes many."""

    def chunks() -> Iterator[Chunk]:
        for file in source.files:
            # The main pass refuses such a file in its turn, or sets it aside.
            with suppress(InputError):
                yield from read_files([file], source.reading)

    remaining = chunks()
    clues = survey.gather(islice(remaining, _CHUNKS_ON_DRIVER), source.reading, forgiving=True)
    return clues if survey.is_enough(clues) or next(remaining, None) is None else None


def _from_executors(source: Source) -> survey.Clues:
    reading = source.reading

    def gather(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        clues: survey.Clues = {}
        first = None
        for piece in pieces:
            first, clues = first or piece, (piece.value or {}) | clues
            if survey.is_enough(clues):
                break
        if first:
            yield pa.table([[first.origin.source], [first.start], [json.dumps(clues)]], schema=_SCHEMA)

    found = map_chunks(source.without_places(), lambda chunk: survey.clues_in(chunk, reading), gather, _SCHEMA, True)
    clues: survey.Clues = {}
    for row in sorted(found.collect(), key=lambda row: (row.source, row.start)):
        clues = json.loads(row.clues) | clues
    return clues
