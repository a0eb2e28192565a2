"""Plain tables in scikit-learn's and Spark's pipelines."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.ml import Pipeline, PipelineModel
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from rps_spark import PatternFeatures, PatternFeaturizer, PatternFeaturizerModel, PatternSampler
from tests.examples import spark_frame

CUTS = {"age": [40]}


def customers():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"age": rng.integers(18, 80, 200), "town": rng.choice(["Bath", "York", None], 200)})
    return frame.assign(label=((frame["age"] >= 40) & frame["town"].isna()).astype(float))


def test_scikit_learn_applies_the_ranges_of_its_fit_to_any_rows():
    frame = customers()
    rows = frame.drop(columns="label")
    features = PatternFeatures(columns="all", measure="freq", cuts=CUTS, keep_missing=True, seed=1)
    pipeline = clone(make_pipeline(features, LogisticRegression())).fit(rows, frame["label"])
    assert pipeline.score(rows, frame["label"]) == 1
    assert "{age>=40, town is null}" in pipeline[0].get_feature_names_out()

    for table in (rows, rows[["age"]].to_numpy()):
        fitted = PatternFeatures(columns="all", seed=1).fit(table)
        assert (fitted.transform(table[:3]) != fitted.transform(table)[:3]).nnz == 0


def test_sparks_stage_leaves_the_label_out_and_is_saved_with_its_ranges(spark, tmp_path):
    frame = customers()
    distributed = spark_frame(spark, pa.table(frame)).coalesce(1)
    stage = PatternFeaturizer(columns="all", measure="freq", cuts=CUTS, keepMissing=True, seed=1)
    Pipeline(stages=[stage]).fit(distributed).save(str(tmp_path / "model"))
    model = PipelineModel.load(str(tmp_path / "model"))
    names = model.stages[0].featureNames()
    assert not any("label" in name for name in names)
    column = names.index("{age>=40, town is null}")
    found = [row.features[column] for row in model.transform(distributed.drop("label")).collect()]
    assert found == frame["label"].tolist()

    PatternSampler(columns="age", max_norm=1).update(frame).save(tmp_path / "state")
    (row,) = PatternFeaturizerModel.fromState(str(tmp_path / "state")).transform(distributed.limit(1)).collect()
    assert row.features.numNonzeros() == 1
