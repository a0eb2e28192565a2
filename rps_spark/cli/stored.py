"""Open what an earlier command has stored: a state folder or a patterns file."""

import os

from rps_spark.cli.invocation import Invocation
from rps_spark.errors import InputError
from rps_spark.reading.chunks import Origin
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.paths import local_path
from rps_spark.sampling.sample import Sample
from rps_spark.state.store import Store
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable, tabulate
from rps_spark.writing.stored_patterns import from_table, read_patterns


def open_stored(location: str, invocation: Invocation) -> tuple[PatternTable, Sample | None]:
    """Its patterns, and for a state the sample behind them."""
    path = local_path(location)
    if path is not None and os.path.isdir(path) and any(name.endswith(".parquet") for name in os.listdir(path)):
        import pyarrow.parquet

        # As Spark writes MLlib's results.
        tables = [pyarrow.parquet.ParquetFile(file.name).read() for file in list_files([path])]
        return from_table(pyarrow.concat_tables(tables), Origin(location, "row {}")), None
    has_suffix = os.path.splitext(location)[1][1:].lower() in WRITERS
    if os.path.isdir(path) if path is not None and os.path.exists(path) else not has_suffix:
        sample = Store(invocation.opener(location)).load().sample
        return tabulate(sample), sample
    folder, name = os.path.split(location)
    data = invocation.opener(folder or ".").read(name)
    if data is None:
        raise InputError(f"{location}: there is no such file. Check the path.")
    return read_patterns(data, location), None
