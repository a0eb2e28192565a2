"""Settle, before the main pass, what the options leave open about a frame's text columns."""

import json
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from rps_spark.formats import survey
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.passes import Piece, Source, map_chunks

_SCHEMA = pa.schema({"clues": pa.string()})


def surveyed(source: Source) -> tuple[Source, bool]:
    """The source with its reading settled, and whether there was enough data to settle it."""
    reading = source.reading
    schema = source.schema() if source.feed.kind == "columns" else None
    if not survey.needs_survey(reading, schema):
        return source, True

    def gather(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        clues: survey.Clues = {}
        for piece in pieces:
            clues = (piece.value or {}) | clues
            if survey.is_enough(clues):
                break
        yield pa.table({"clues": [json.dumps(clues)]})

    clues: survey.Clues = {}
    with plain_errors():
        for row in map_chunks(
            source.without_places(), lambda chunk: survey.clues_in(chunk, reading), gather, _SCHEMA
        ).collect():
            clues = json.loads(row.clues) | clues
    return replace(source, reading=survey.settle(reading, clues), whole_items="whole items" in clues), "rows" in clues
