import pandas as pd
import pytest
from pyspark import cloudpickle

from rps_spark import InputError
from tests.tasks import longest_row as question

LINES = pd.DataFrame({"order": [1, 2, 1, 1, 3], "sku": list("abcde"), "price": [1, 1, 1, 1, -1]})
SHAPE = {"group_by": "order", "item_col": "sku", "utility_col": "price"}


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def lines(request):
    if request.param == "local":
        return LINES
    # Executors have the package, but not the tests.
    cloudpickle.register_pickle_by_value(question)
    return request.getfixturevalue("spark").createDataFrame(LINES).repartition(3)


def test_a_new_question_gets_grouping_and_bad_rows_from_either_engine(lines):
    assert question.longest_row(lines, **SHAPE, on_bad_row="skip") == (3, 2)
    with pytest.raises(InputError, match="price is -1, and a utility cannot be negative"):
        question.longest_row(lines, **SHAPE)
