"""A long table as one with a row for each group, in the columns that MLlib expects."""

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import MapTask


class Grouping(MapTask[pa.Table | None]):
    """Makes a table of each chunk's groups."""

    def __init__(self, schema: InputSchema) -> None:
        self.shape = schema.shape

    def of(self, chunk: CheckedRows) -> pa.Table | None:
        if chunk.parsed.ids is None:
            return None
        rows = chunk.rows
        keys = pc.split_pattern(chunk.parsed.ids.take(chunk.indexes), KEY_JOINT)
        columns = {name: pc.list_element(keys, index) for index, name in enumerate(self.shape.group_by)}
        columns["sequence" if self.shape.order_col else "items"] = rows.to_arrow()
        if rows.utilities is not None:
            columns["utilities"] = rows.nest(pa.array(rows.utilities))
        beside = {"label": chunk.labels, "time": chunk.times}
        return pa.table(columns | {name: values for name, values in beside.items() if values is not None})
