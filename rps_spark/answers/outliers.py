"""The rows that are unlike a state's, and why."""

import os
from typing import Any, Unpack

import pyarrow as pa

from rps_spark.answers.engines import as_data_was_read, open_data, results_by_row
from rps_spark.answers.sampler import PatternSampler
from rps_spark.answers.subjects import kept_rows
from rps_spark.errors import StateError
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.outliers.scorer import Scorer
from rps_spark.outliers.tasks import OutlierScoring, OutlierTable
from rps_spark.phrases import counted
from rps_spark.reading.python_batches import is_spark
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import options_by_support


def scorer_of(sample: Sample) -> Scorer:
    estimator = kept_rows(sample, by_utility=False)
    if not len(estimator.rows.codes):
        raise StateError(
            f"the state has seen {counted(sample.tally.rows, 'row')} and keeps none with an item, so there is "
            "nothing to judge a row by. Sample some ordinary rows first."
        )
    return Scorer.of(estimator)


def scoring_for(scorer: Scorer, sample: Sample, engine: Engine) -> OutlierScoring:
    reading = engine.options.reading
    return OutlierScoring(scorer, sample.tally.names, engine.item_names, not reading.shape.group_by)


@with_keywords
def outlier_scores(state: "PatternSampler | str | os.PathLike[str]", rows: Any, **options: Unpack[Keywords]) -> Any:
    """Score each of `rows` by how unlike it is to the kept rows of `state`, which is a sampler or its folder.

    A Spark DataFrame, bounded or streaming, comes back with the columns `score` and `reason`. Other data
    gives a pandas DataFrame of `row`, `id`, `score` and `reason`, under the index of a pandas frame. A long table on
    Spark gives those columns as a Spark DataFrame.

    >>> sampler = PatternSampler().update([["tea", "milk"], ["beer", "crisps"]] * 50)
    >>> found = outlier_scores(sampler, [["tea", "milk"], ["beer", "milk"]])
    >>> int(found["score"].idxmax()), found["reason"][1]
    (1, [['beer', 'milk']])
    """
    sampler = state if isinstance(state, PatternSampler) else PatternSampler.load(state)
    sample = sampler._sample
    scorer = scorer_of(sample)
    checked = options_by_support(as_data_was_read(options, sampler._reading, rows))
    if is_spark(rows) and not checked.reading.shape.group_by:
        from rps_spark.spark.row_columns import with_computed_columns

        scoring = OutlierScoring(scorer, sample.tally.names, {}, has_order=False)
        schema = pa.schema(scoring.columns.field(name) for name in ("score", "reason"))
        return with_computed_columns(rows, checked, lambda chunk: scoring.of(chunk).to_arrow(), schema)
    engine = open_data(rows, checked, "The lines of a long table are no rows yet. Score a bounded one.")
    return results_by_row(engine, OutlierTable(scoring_for(scorer, sample, engine)), rows)
