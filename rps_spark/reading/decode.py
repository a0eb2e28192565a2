"""The one way from a chunk of any format to rows, or to checked lines for a long table."""

from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.chunks import Chunk, ParsedRows, TableChunk, TextChunk
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.wide_tables import read_table
from rps_spark.reading.text.csv_tables import parse_csv
from rps_spark.reading.text.formats import read_text
from rps_spark.reading.text.json_lines import parse_json
from rps_spark.reading.text.sorted_ids import read_sorted_ids


def as_table(chunk: Chunk, reading: Reading) -> TableChunk:
    if isinstance(chunk, TableChunk):
        return chunk
    if chunk.header:
        return parse_csv(chunk, reading)
    return parse_json(chunk, reading)


def decode(chunk: Chunk, reading: Reading, takes_few_rows: bool = False) -> ParsedRows:
    """If the reader `takes_few_rows` and only measures the others, the items of those may never be numbered."""
    if isinstance(chunk, TextChunk) and reading.format in TEXT_FORMATS:
        is_bare = reading.format == "itemsets" and not (
            reading.shape.labeled or reading.timing.time_col or reading.selection.exclude
        )
        return (takes_few_rows and is_bare and read_sorted_ids(chunk)) or read_text(chunk, reading)
    return read_table(as_table(chunk, reading), reading)
