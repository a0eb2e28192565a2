"""Patterns as features, for scikit-learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from rps_spark.errors import InputError
from rps_spark.learn.extra import require
from rps_spark.learn.features import Features
from rps_spark.learn.plan import with_feature_law
from rps_spark.local.model_batches import open_batch, rows_to_apply
from rps_spark.option_names import Interface, called_from
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import with_own_items
from rps_spark.state.packing import columns_of, pack_columns, rows_from, unpack_columns
from rps_spark.state.pickling import as_pickled, from_pickled
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.sampling import with_batch
from rps_spark.writing.spelling import readable

require("sklearn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

Names = str | Sequence[str]


class PatternFeatures(TransformerMixin, BaseEstimator):
    """Samples the patterns of rows, and turns rows into a sparse 0/1 matrix with a column for each distinct one.

    Unless `measure` is given it is `decay`, with `alpha=0.001`. The columns change with each
    `partial_fit`: `previous_columns_[j]` is the column that pattern j had before it, or -1. With `columns`, the
    rows are a plain table, whose ranges are settled by `fit`.

    >>> features = PatternFeatures(measure="freq", min_norm=2, seed=1).fit([["milk", "eggs"]])
    >>> features.get_feature_names_out().tolist(), features.transform([["eggs"], ["eggs", "milk"]]).toarray().tolist()
    (['{eggs, milk}'], [[0.0], [1.0]])
    """

    def __init__(
        self,
        k: int = 10_000,
        *,
        measure: str | None = None,
        alpha: float | None = None,
        min_norm: int = 1,
        max_norm: float = 3,
        damping: float = 0.0,
        max_row_norm: int | None = None,
        format: str | None = None,
        seed: int | None = None,
        max_gap: int | None = None,
        columns: Names | None = None,
        except_columns: Names | None = None,
        bins: int | None = None,
        cuts: Any = None,
        categories: Names | None = None,
        keep_missing: bool = False,
    ) -> None:
        self.k = k
        self.measure = measure
        self.alpha = alpha
        self.min_norm = min_norm
        self.max_norm = max_norm
        self.damping = damping
        self.max_row_norm = max_row_norm
        self.format = format
        self.seed = seed
        self.max_gap = max_gap
        self.columns = columns
        self.except_columns = except_columns
        self.bins = bins
        self.cuts = cuts
        self.categories = categories
        self.keep_missing = keep_missing

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())
        if "_features" in attributes:
            attributes |= as_pickled(Snapshot(attributes.pop("_sample"), attributes.pop("_schema")))
            # A model that was fitted on the columns depends on their order.
            attributes["_features"] = pack_columns(columns_of(self._features.patterns), {})
        return attributes

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if features := attributes.get("_features"):
            snapshot = from_pickled(attributes)
            patterns = rows_from(unpack_columns(features)[0]) if isinstance(features, bytes) else features.patterns
            attributes["_features"] = Features(
                with_own_items(patterns, snapshot.schema), snapshot.sample.settings.max_gap
            )
            attributes |= {"_sample": snapshot.sample, "_schema": snapshot.schema}
        # An earlier release had fewer parameters.
        super().__setstate__(vars(PatternFeatures()) | attributes)

    @called_from(Interface.PYTHON)
    def fit(self, X: Any, y: Any = None) -> "PatternFeatures":
        """Sample the patterns of these rows, and forget any earlier ones."""
        options = make_options(with_feature_law(self.get_params()) | {"keep_rows": 0})
        sample = Sample(options.settings)
        return self._add(X, sample, options, Features.of(sample))

    @called_from(Interface.PYTHON)
    def partial_fit(self, X: Any, y: Any = None) -> "PatternFeatures":
        """Take in one more batch, which is one time step."""
        if not hasattr(self, "previous_columns_"):
            return self.fit(X)
        return self._add(X, self._sample, Options(self._sample.settings, self._schema), self._features)

    def _add(self, batch: Any, sample: Sample, options: Options, earlier: Features) -> "PatternFeatures":
        engine = open_batch(batch, options)
        sample = with_batch(sample, engine)
        if sample.reservoir.slots is None:
            raise InputError("these rows hold no pattern to make a feature of. Give more rows, or lower min_norm.")
        self._sample: Sample = sample
        self._schema: InputSchema = engine.options.schema.in_format_of(options.schema)
        self._features: Features = Features.of(sample)
        self.previous_columns_ = self._features.columns_in(earlier)
        return self

    @called_from(Interface.PYTHON)
    def transform(self, X: Any) -> sparse.csr_matrix:
        """Return a matrix of shape (rows, patterns), with 1 where a row contains a pattern."""
        check_is_fitted(self)
        rows = rows_to_apply(X, self._schema)
        self._features.warn_of_other_type(rows.vocabulary)
        return self._features.matrix(rows)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return each column's pattern as text."""
        check_is_fitted(self)
        return np.array(readable(self._features.patterns).to_pylist(), object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = bool(self.columns or self.except_columns)
        tags.input_tags.string = True
        return tags
