"""The commonest patterns of a sample's kept rows, for a reader of a sample whose slots a few long rows have filled."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import concatenate
from rps_spark.patterns.weighted_rows import equal_rows
from rps_spark.sampling.advice import long_rows_dominate
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import make_options
from rps_spark.tasks.passes import run_passes
from rps_spark.writing.pattern_table import PatternTable

_ADDED = 100


def with_commonest(table: PatternTable, sample: Sample | None) -> PatternTable:
    """Add to a sample's patterns the top ones that it has not drawn, with a count of 0, if long rows dominate it."""
    if sample is None or sample.kept is None or not len(table) or not long_rows_dominate(sample):
        return table
    options = make_options({"min_norm": sample.settings.min_norm, "max_norm": sample.settings.max_norm})
    with suppress(InputError):
        top = run_passes(find_top(Snapshot(sample, InputSchema()), options, _ADDED)).table
        figures = top.figures.append_column("count", pa.array(np.zeros(len(top), np.int64)))
        figures = figures.append_column("share", pa.array(np.zeros(len(top))))
        figures = pa.concat_tables(
            [table.figures, figures.select(table.figures.column_names).cast(table.figures.schema)]
        )
        both = replace(table, patterns=canonical(concatenate([table.patterns, top.patterns])), figures=figures)
        table = both.take(equal_rows(both.patterns)[1])
    return table
