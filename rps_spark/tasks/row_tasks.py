"""A task that gives a line of results for each row, beside what identifies that row."""

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.schema.keys import KEY_JOINT
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import MapTask, Result

IDENTITY_FIELDS = {"row": pa.int64(), "id": pa.string()}


class RowMapTask(MapTask[Result]):
    """A listing whose rows come in order, with their places in the input, if they have an order."""

    in_threads = True

    def __init__(self, has_order: bool) -> None:
        self.in_order = has_order
        self.counts = Counted.RECORDS if has_order else None

    def identities(self, chunk: CheckedRows) -> tuple[pa.Array, pa.Array]:
        """Return each row's place and its id. Either may be null."""
        count = len(chunk.indexes)
        places = pa.array(chunk.positions) if self.counts else pa.nulls(count, pa.int64())
        if chunk.parsed.ids is None:
            return places, pa.nulls(count, pa.string())
        return places, pc.replace_substring(chunk.parsed.ids.take(chunk.indexes), KEY_JOINT, ", ")
