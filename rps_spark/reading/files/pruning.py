"""Leave out, unopened, the files whose partition folders fail the condition."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from rps_spark.errors import InputError
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.files.cutting import read_head
from rps_spark.reading.files.parquet import open_parquet
from rps_spark.reading.files.partition_pruning import folders_that_may_pass
from rps_spark.reading.files.signatures import SIGNATURE_BYTES, binary_format_of
from rps_spark.reading.text.csv_headers import below_title, head_rows, likely_delimiter
from rps_spark.reading.text.json_records import record_in
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import partition_values

_RECORDS_LOOKED_AT = 20


def files_that_may_pass(files: Sequence[Entry], schema: InputSchema) -> list[Entry]:
    """Return the files whose folders allow a line to pass. It opens one, to see whether its own columns decide."""
    if schema.condition is None or not files:
        return list(files)
    chosen = _by_folders(files, schema, [])
    if len(chosen) == len(files):
        return chosen
    return _by_folders(files, schema, _own_columns((chosen or files)[0], schema))


def _by_folders(files: Sequence[Entry], schema: InputSchema, shadowed: list[str]) -> list[Entry]:
    examples = {os.path.dirname(file.name): file.name for file in files}
    may_pass = folders_that_may_pass(list(map(partition_values, examples.values())), schema, shadowed)
    passing = {folder for folder, passes in zip(examples, may_pass, strict=True) if passes}
    return [file for file in files if os.path.dirname(file.name) in passing]


def _own_columns(file: Entry, schema: InputSchema) -> list[str]:
    """Return names among which are a file's own columns, whatever its format turns out to be."""
    if schema.format in TEXT_FORMATS:
        return list(filter(None, [schema.shape.label_name, schema.timing.time_col]))
    # A file that cannot be read is refused in its turn, if it is input.
    with suppress(InputError), file.open() as raw:
        if binary_format_of(raw.read(SIGNATURE_BYTES)) == "parquet":
            with open_parquet(raw, file.name) as parquet:
                return list(parquet.schema_arrow.names)
        raw.seek(0)
        head = read_head(raw, file.name, schema).text
        if head.lstrip().startswith(b"{"):
            lines = filter(bytes.strip, head.splitlines())
            return [name for line in islice(lines, _RECORDS_LOOKED_AT) for name in record_in(line)]
        text = head.decode(errors="replace")
        rows = below_title(head_rows(text, likely_delimiter(text, schema.syntax), schema.syntax))
        return rows[0].cells if rows else []
    return []
