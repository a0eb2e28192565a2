"""The rows that are unlike a state's, and why."""

import os
from typing import Any, NamedTuple, Unpack
from weakref import WeakKeyDictionary

import pyarrow as pa

from rps_spark.answers.opener import Opener, Sampled, as_data_was_read
from rps_spark.answers.row_results import results_by_row
from rps_spark.answers.sampler import PatternSampler
from rps_spark.answers.spans import of_time
from rps_spark.answers.subjects import no_kept_rows
from rps_spark.errors import log
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.options.time_range import split_off_time
from rps_spark.outliers.evidence import evidence_of, nothing_to_judge_by
from rps_spark.outliers.key_scorers import KeyScorers
from rps_spark.outliers.scorer import Scorer
from rps_spark.outliers.tasks import OutlierScoring
from rps_spark.reading.python_batches import is_pandas, is_spark
from rps_spark.sampling.kept_rows import KeptRows
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.row_tasks import IDENTITY_FIELDS

_NO_NUMBERS = (
    "the state began in format 2, whose kept rows hold no numbers. So rows are scored by their patterns alone, as in "
    "release 0.2.0: a number counts only by its range, and an empty cell not at all. Start a new state for more."
)


class FittedScorer(NamedTuple):
    """A state that is ready to score rows, with what the user should know about its scores."""

    scorer: Scorer | KeyScorers
    names: dict[str, str]
    warnings: list[str]
    cuts: dict[str, list[float]]

    def scoring(self, engine: Engine, explains: bool = False) -> OutlierScoring:
        has_order = not engine.options.schema.shape.group_by
        return OutlierScoring(self.scorer, self.names, engine.item_names, has_order, explains)


# A program may score many batches against one sampler, whose kept rows are replaced and never changed.
_LATEST_FITS: WeakKeyDictionary[KeptRows, tuple[InputSchema, FittedScorer]] = WeakKeyDictionary()


def fit_scorer(state: Snapshot, schema: InputSchema) -> FittedScorer:
    """Prepare a state to score rows that are read as the schema says."""
    sample = state.sample
    if sample.kept is None:
        raise no_kept_rows(sample)
    cuts = state.schema.cuts_in_use
    if state.schema.by:
        return FittedScorer(KeyScorers(state, schema), sample.tally.names, sample.tally.change_warnings(), cuts)
    if sample.kept in _LATEST_FITS:
        earlier_schema, fitted = _LATEST_FITS[sample.kept]
        if earlier_schema == schema and fitted.names == sample.tally.names:
            return fitted
    evidence = evidence_of(sample, schema)
    if evidence is None:
        raise nothing_to_judge_by(sample)
    warnings = sample.tally.change_warnings() + ([_NO_NUMBERS] if schema.plan and not evidence.plan else [])
    fitted = FittedScorer(Scorer(evidence), sample.tally.names, warnings, cuts)
    _LATEST_FITS[sample.kept] = (schema, fitted)
    return fitted


def fitted_for(opener: Opener, state: Any, rows: Any, keywords: Keywords) -> tuple[FittedScorer, Options]:
    """Prepare a sampler or a state's folder to score some rows, and return how those are to be read."""
    asked, others = split_off_time(keywords)
    if isinstance(state, Sampled):
        snapshot = of_time(state._snapshot, asked)
    else:
        opener.start_spark_for(os.fspath(state), rows, keywords.get("format"))
        snapshot = of_time(Store(opener.spark.open_folder(os.fspath(state))), asked)
    options = options_by_support(as_data_was_read(others, snapshot.schema, rows))
    return fit_scorer(snapshot, options.schema), options


@with_keywords
def outlier_scores(state: "PatternSampler | str | os.PathLike[str]", rows: Any, **options: Unpack[Keywords]) -> Any:
    """Score each of `rows` by how unlike it is to the kept rows of `state`, which is a sampler or its folder.

    A Spark DataFrame, bounded or streaming, comes back with the further columns `score` (float), `reason` (a list of
    patterns) and `p_value` (float). Other data gives a pandas DataFrame of `row` (int), `id` (str) and those three,
    under the index of a pandas frame. A long table on Spark, or a location that only Spark reads, gives these five as
    a Spark DataFrame.

    - `row`: its place in the input, from 0, where skipped rows count too. The groups of a long table have no order,
      and so have null.
    - `id`: from `id_col`, or a long table's group.
    - `score`: how many standard deviations odder than the kept rows it is, by its patterns or by its numbers.
    - `reason`: up to three patterns. One may describe a number, as `amount=-500, usually 11.5 to 58.5` does.
    - `p_value`: the share of ordinary rows that score at least as high.
    - `explanation`: the reasons as one text. Only sequences of integers have this column, since their `reason` can
      name an event but not describe it.

    >>> sampler = PatternSampler().update([["tea", "milk"], ["beer", "crisps"]] * 50)
    >>> found = outlier_scores(sampler, [["tea", "milk"], ["beer", "milk"]])
    >>> int(found["score"].idxmax()), found["reason"][1]
    (1, [['beer', 'milk']])
    """
    opener = Opener()
    fitted, checked = fitted_for(opener, state, rows, options)
    for warning in fitted.warnings:
        log.warning("%s", warning)
    if is_spark(rows) and not checked.schema.shape.group_by:
        from rps_spark.spark.row_columns import with_computed_columns

        scoring = OutlierScoring(fitted.scorer, fitted.names, {}, has_order=False)
        has_already = {*IDENTITY_FIELDS, *scoring.key_names}
        schema = pa.schema(field for field in scoring.result_schema if field.name not in has_already)
        return with_computed_columns(rows, checked, scoring.of, schema)
    engine = opener.engine(rows, checked, "The lines of a long table are no rows yet. Score a bounded one.")
    scores = results_by_row(engine, fitted.scoring(engine), rows)
    if is_pandas(scores):
        scores.attrs["warnings"] = list(fitted.warnings)
    return scores
