"""Patterns as features, for pyspark.ml.

A saved Pipeline names these classes by module, so this path is part of the stored format.
"""

import base64
import re
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark import keyword_only
from pyspark.ml import Estimator, Model
from pyspark.ml.linalg import VectorUDT
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasInputCol, HasOutputCol
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsWritable
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, MapType, StructField, StructType

from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError
from rps_spark.learn.features import Features
from rps_spark.learn.plan import with_feature_law
from rps_spark.option_names import Interface, called_from
from rps_spark.options.law import Settings
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.window_rows import WindowRows
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.private import arrow_type_of
from rps_spark.spark.row_columns import with_computed_columns
from rps_spark.spark.sources.frames import frame_source, used_columns
from rps_spark.state import snapshot
from rps_spark.state.keyed import whole
from rps_spark.state.store import Store
from rps_spark.state.stored_options import PLAIN_OPTIONS, with_ranges_of
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.sampling import with_batch
from rps_spark.writing.spelling import readable

_INDICES = "_rps_indices"


def _param(name: str, doc: str, convert: Any) -> Param[Any]:
    return Param(Params._dummy(), name, doc, typeConverter=convert)


def _keyword(param: str) -> str:
    return re.sub("[A-Z]", lambda capital: "_" + capital[0].lower(), param)


def _to_names(value: Any) -> list[str]:
    return value.split(",") if isinstance(value, str) else TypeConverters.toListString(value)


class _Columns(HasInputCol, HasOutputCol, DefaultParamsReadable[Any], DefaultParamsWritable):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(outputCol="features")

    def setInputCol(self, value: str) -> Any:
        return self._set(inputCol=value)

    def setOutputCol(self, value: str) -> Any:
        return self._set(outputCol=value)

    def _schema(self, frame: DataFrame) -> InputSchema:
        """Read `inputCol` as sequences if it holds arrays of arrays. Without it, `items` or `sequence` is taken."""
        if not self.isSet(self.inputCol):
            return InputSchema()
        name, kind = _input_column(frame, InputSchema.of(sequence_col=self.getInputCol()))
        is_nested = isinstance(kind, ArrayType) and isinstance(kind.elementType, ArrayType)
        return InputSchema.of(sequence_col=name) if is_nested else InputSchema.of(items_col=name)


class PatternFeaturizer(Estimator["PatternFeaturizerModel"], _Columns):
    """Samples the patterns of a column, or of a plain table's `columns`.

    Unless `measure` is set it is `decay`, with `alpha=0.001`. Each argument is a Param. For a plain table, `columns`
    takes the place of `inputCol`, and `columns="all"` leaves out the `labelCol`.
    """

    k = _param("k", "reservoir size", TypeConverters.toInt)
    measure = _param("measure", "freq, area, decay, hui or haui", TypeConverters.toString)
    alpha = _param("alpha", "the base of decay, in (0, 1]", TypeConverters.toFloat)
    minNorm = _param("minNorm", "fewest items in a pattern", TypeConverters.toInt)
    maxNorm = _param("maxNorm", "most items in a pattern, or inf", TypeConverters.toFloat)
    maxRowNorm = _param("maxRowNorm", "leave rows of more items out of the sample", TypeConverters.toInt)
    maxGap = _param("maxGap", "most steps that a sequence pattern may pass over", TypeConverters.toInt)
    seed = _param("seed", "makes a fit repeatable", TypeConverters.toInt)
    columns = _param("columns", "all, or the columns of a plain table, in place of inputCol", _to_names)
    exceptColumns = _param("exceptColumns", "leave these out of a plain table", _to_names)
    bins = _param("bins", "cut a plain table's numbers into so many ranges", TypeConverters.toInt)
    cuts = _param("cuts", "where to cut instead, by column", TypeConverters.identity)
    categories = _param("categories", "all, or the columns that hold codes", _to_names)
    keepMissing = _param("keepMissing", "a null makes an item", TypeConverters.toBoolean)
    labelCol = _param("labelCol", "the column that columns='all' leaves out, if it is there", TypeConverters.toString)

    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        inputCol: str | None = None,
        outputCol: str = "features",
        k: int | None = None,
        measure: str | None = None,
        alpha: float | None = None,
        minNorm: int | None = None,
        maxNorm: float | None = None,
        maxRowNorm: int | None = None,
        seed: int | None = None,
        maxGap: int | None = None,
        columns: str | list[str] | None = None,
        exceptColumns: str | list[str] | None = None,
        bins: int | None = None,
        cuts: dict[str, list[float]] | None = None,
        categories: str | list[str] | None = None,
        keepMissing: bool | None = None,
        labelCol: str = "label",
    ) -> None:
        super().__init__()
        self._setDefault(labelCol="label")
        self._set(**{name: value for name, value in self._input_kwargs.items() if value is not None})

    @called_from(Interface.SPARK_ML)
    def _fit(self, dataset: DataFrame) -> "PatternFeaturizerModel":
        given = {_keyword(param.name): value for param, value in self.extractParamMap().items()}
        of_table = {name: value for name, value in given.items() if name in PLAIN_OPTIONS}
        of_law = {name: value for name, value in given.items() if name not in of_table and not name.endswith("_col")}
        options = make_options(with_feature_law(of_law) | {"keep_rows": 0})
        schema = self._schema(dataset).changed(**of_table)
        if schema.plain.takes_all_columns:
            # A label among the features would predict itself.
            dataset = dataset.drop(given["label_col"])
        engine = SparkEngine(frame_source(dataset, schema), options)
        if schema.lacks_plan:
            engine.survey()
        sample = with_batch(Sample(options.settings), engine, exact_ages=False)
        model = _model_of(sample, engine.options.schema).setOutputCol(self.getOutputCol())
        return model.setInputCol(self.getInputCol()) if self.isSet(self.inputCol) else model


class PatternFeaturizerModel(Model, _Columns):
    """Adds a sparse 0/1 vector with an entry for each distinct pattern. Works on streaming DataFrames too."""

    # Only Params are saved with a Pipeline, so the reservoir is one.
    reservoir = _param("reservoir", "the sample, as a snapshot in base64", TypeConverters.toString)

    @staticmethod
    def fromState(state: str) -> "PatternFeaturizerModel":
        """Make a model of the reservoir that a stream or `PatternSampler.save` has stored."""
        stored = whole(Store(open_folder(str(state))).load())
        return _model_of(stored.sample, stored.schema)

    def featureNames(self) -> list[str]:
        """Return the pattern of each entry of the vector, as text."""
        return list(readable(Features.of(self._stored().sample).patterns).to_pylist())

    def _stored(self) -> snapshot.Snapshot:
        return snapshot.decode(base64.b64decode(self.getOrDefault(self.reservoir)), "the model")

    @called_from(Interface.SPARK_ML)
    def _transform(self, dataset: DataFrame) -> DataFrame:
        stored = self._stored()
        features = Features.of(stored.sample)
        has_cells = bool(stored.schema.plan) and not self.isSet(self.inputCol)
        schema = stored.schema if has_cells else self._schema(dataset)
        if not has_cells and (kind := _item_type(dataset, schema)) is not None:
            features.warn_of_other_type(kind)

        def match(chunk: CheckedRows) -> pa.Table:
            matrix = features.matrix(chunk.rows)
            return pa.table({_INDICES: pa.ListArray.from_arrays(matrix.indptr, matrix.indices)})

        indices = F.col(_INDICES)
        fields = {"type": F.lit(0), "size": F.lit(len(features)), "indices": indices}
        fields["values"] = F.array_repeat(F.lit(1.0), F.size(indices))
        # A pandas UDF cannot return vectors without an object for each row; the JSON reader makes them in the JVM.
        as_json = F.to_json(F.struct(F.struct(*(value.alias(name) for name, value in fields.items())).alias("vector")))
        vector = F.from_json(as_json, StructType([StructField("vector", VectorUDT())]))["vector"]
        sized = vector.alias(self.getOutputCol(), metadata={"ml_attr": {"num_attrs": len(features)}})
        options = Options(Settings(measure="freq"), schema)
        matched = with_computed_columns(dataset, options, match, pa.schema({_INDICES: pa.list_(pa.int32())}))
        return matched.withColumn(self.getOutputCol(), sized).drop(_INDICES)


def _input_column(frame: DataFrame, schema: InputSchema) -> tuple[str, DataType]:
    """Return the name and the type of the column that holds the rows."""
    name, value = next(iter(used_columns(frame, schema, "the DataFrame").items()))
    return name, frame.select(name if value is None else value).schema[0].dataType


def _item_type(frame: DataFrame, schema: InputSchema) -> pa.DataType | None:
    """Return the type of the items in a column of arrays or maps. What text holds shows only on executors."""
    _, outer = _input_column(frame, schema)
    kind = outer
    while isinstance(kind, ArrayType | MapType):
        kind = kind.elementType if isinstance(kind, ArrayType) else kind.keyType
    return None if kind is outer else arrow_type_of(kind)


def _model_of(sample: Sample, schema: InputSchema) -> PatternFeaturizerModel:
    if sample.reservoir.slots is None:
        raise InputError("the rows hold no pattern to make a feature of. Give more rows, or lower minNorm.")
    # A model is passed around more freely than its data, so it holds no input rows.
    sample = replace(sample, kept=None, window_rows=WindowRows())
    of_cells = InputSchema.of(**with_ranges_of({}, schema))
    model = PatternFeaturizerModel()
    model._set(reservoir=base64.b64encode(snapshot.encode(snapshot.Snapshot(sample, of_cells))).decode())
    return model
