import pickle
from pathlib import Path

import pandas as pd
import pytest
from pyspark import ml
from pyspark.ml.classification import LogisticRegression as SparkLogisticRegression
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from rps_spark import PatternFeatures, PatternFeaturizer, PatternFeaturizerModel, PatternSampler
from tests import oracle
from tests.examples import random_batches

(ROWS,) = random_batches("sequences", 1, 120)
LABELS = [int(oracle.contains(row, [["a"], ["b"]])) for row in ROWS]


def from_name(name):
    return [step.strip("{}").split(", ") for step in name.split(" -> ")]


def test_each_column_is_the_pattern_that_its_name_says():
    features = PatternFeatures(k=300, measure="freq", max_row_norm=5, seed=1).fit(ROWS)
    patterns = [from_name(name) for name in features.get_feature_names_out()]
    assert features.transform(ROWS).toarray().tolist() == [
        [oracle.contains(row, pattern) for pattern in patterns] for row in ROWS
    ]
    assert (pickle.loads(pickle.dumps(features)).transform(pd.Series(ROWS)) != features.transform(ROWS)).nnz == 0


def test_partial_fit_tells_where_each_column_was():
    features = PatternFeatures(k=100, measure="freq", seed=1).partial_fit(ROWS[:60])
    before = features.get_feature_names_out().tolist()
    after = features.partial_fit(ROWS[60:]).get_feature_names_out()
    assert features.previous_columns_.tolist() == [before.index(name) if name in before else -1 for name in after]
    assert 0 < (features.previous_columns_ < 0).mean() < 1


def test_it_works_in_a_pipeline_a_clone_and_a_grid_search():
    pipeline = make_pipeline(PatternFeatures(measure="freq", seed=1), LogisticRegression(C=100))
    search = GridSearchCV(pipeline, {"patternfeatures__max_norm": [1, 2]}, cv=3).fit(ROWS, LABELS)
    assert (search.best_params_, search.best_score_ > 0.9) == ({"patternfeatures__max_norm": 2}, True)
    with pytest.raises(NotFittedError):
        clone(search.best_estimator_[0]).transform(ROWS)


@pytest.mark.slow
def test_a_spark_pipeline_survives_save_and_load_and_scores_a_stream(spark, tmp_path):
    frame = spark.createDataFrame(list(zip(ROWS, LABELS, strict=True)), "visits array<array<string>>, label int")
    stages = [
        PatternFeaturizer(inputCol="visits", measure="freq", maxNorm=2, seed=1),
        SparkLogisticRegression(maxIter=10),
    ]
    ml.Pipeline(stages=stages).save(str(tmp_path / "pipeline"))
    fitted = ml.Pipeline.load(str(tmp_path / "pipeline")).fit(frame)
    fitted.save(str(tmp_path / "model"))
    loaded = ml.PipelineModel.load(str(tmp_path / "model"))
    assert loaded.stages[0].featureNames() == fitted.stages[0].featureNames()

    frame.write.parquet(str(tmp_path / "in"))
    scored = loaded.transform(spark.readStream.schema(frame.schema).parquet(str(tmp_path / "in")))
    scored.writeStream.format("memory").queryName("scored").trigger(availableNow=True).start().awaitTermination()
    rows, patterns = spark.table("scored").collect(), [from_name(name) for name in loaded.stages[0].featureNames()]
    assert sum(row.prediction == row.label for row in rows) == len(ROWS)
    assert all(
        row.features.toArray().tolist() == [oracle.contains(row.visits, each) for each in patterns] for row in rows
    )


def test_a_spark_model_is_made_from_a_state(spark, tmp_path):
    PatternSampler(min_norm=2).update([[2**60, 2**60 + 1]]).save(tmp_path)
    frame = spark.createDataFrame([([2**60, None, 2**60 + 1],), ([2**60],), (None,)], "items array<long>")
    vectors = [row.features for row in PatternFeaturizerModel.fromState(tmp_path).transform(frame).collect()]
    assert [vector.toArray().tolist() for vector in vectors] == [[1], [0], [0]]


def test_a_spark_model_saved_by_the_first_release_still_loads(spark):
    model = PatternFeaturizerModel.load(str(Path(__file__).with_name("fixtures") / "spark-model-v1"))
    assert model.featureNames() == ["{eggs, milk}"]
