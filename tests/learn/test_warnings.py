import pytest

from rps_spark import OnlineClassifier, PatternFeatures, PatternFeaturizer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("fitted", "met"), [([["a"], ["b"]], [[1]]), ([[1], [2]], [["a"]])])
def test_features_warn_of_items_of_another_type(fitted, met):
    with pytest.warns(UserWarning, match="items of type") as caught:
        PatternFeatures(seed=1).fit(fitted).transform(met)
        OnlineClassifier(seed=1).partial_fit(fitted, [0, 1]).predict(met)
    assert len(caught) == 2


def test_ids_that_match_as_text_and_as_numbers_raise_no_warning():
    features = PatternFeatures(max_norm=1, seed=1).fit([["7"]])
    assert features.transform([[7], [8], []]).toarray().tolist() == [[1], [0], [0]]
    assert features.transform([[]]).nnz == 0


def test_a_spark_model_warns_on_the_driver(spark):
    model = PatternFeaturizer(seed=1).fit(spark.createDataFrame([(["a"],)], "items array<string>"))
    with pytest.warns(UserWarning, match="of type int32"):
        model.transform(spark.createDataFrame([([1],)], "items array<int>"))


def test_labels_that_are_nearly_all_distinct_are_warned_of_once(rps, write):
    run = rps.ok("classify", write("in.txt", "".join(f"id{row} a b\n" for row in range(40))), "--batch-size", 20)
    assert (run.err.count("a label of their own"), "a label of their own" in run.summary["warnings"][0]) == (1, True)
    with pytest.warns(UserWarning, match="a label of their own"):
        OnlineClassifier(max_norm=1).partial_fit([["a"]] * 20, range(20))


def test_rows_with_no_items_are_named_as_the_reason_that_nothing_was_learnt(rps, write):
    run = rps.ok("classify", write("in.txt", "yes\nno\n" * 30), "--format", "tokens", "--batch-size", 20)
    assert ("no labelled row has a pattern" in run.err, "--batch-size" in run.err) == (True, False)


def test_a_small_input_is_scored_in_ten_batches(rps, write, engine):
    path = write("in.txt", "yes a b\nno b c\nno c\n" * 300)
    summary = rps.ok("classify", path, "--max-norm", 1, *engine).summary
    assert (summary["batches"], summary["average_accuracy"]) == (10, 1)
    assert "no batch was scored" in rps.refused("classify", path, "--max-norm", 1, "--batch-size", 900, *engine)


@pytest.mark.parametrize("repeats", [1, 2])
def test_input_that_is_sorted_by_class_is_refused_unless_its_order_is_chosen(rps, write, engine, repeats):
    command = ("classify", write("in.txt", ("yes a b\n" * 60 + "no b c\n" * 60) * repeats), "--max-norm", 1, *engine)
    assert "sorted by class" in rps.refused(*command)
    assert rps.ok(*command, "--shuffle", "--seed", 1).summary["average_accuracy"] == 1
    assert rps.ok(*command, "--no-shuffle").summary["average_accuracy"] < 1
