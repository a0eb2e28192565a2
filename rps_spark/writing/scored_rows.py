"""Rows with their outlier scores, for the terminal."""

import numpy as np
import pyarrow as pa

from rps_spark.writing.terminal import aligned, figure, identity_columns, p_text, printable


def highest(rows: pa.Table, count: int) -> pa.Table:
    """Return the `count` rows of highest score. Earlier ones win ties."""
    return rows.take(np.argsort(-rows["score"].to_numpy(), kind="stable")[:count])


def scored_text(rows: pa.Table) -> str:
    """Return a table for the terminal. The columns after `explanation` are those of a key."""
    columns = identity_columns(rows["row"], rows["id"])
    for name in rows.column_names[rows.column_names.index("explanation") + 1 :]:
        columns[printable(name)] = [figure(key) for key in rows[name].to_pylist()]
    columns["score"] = [f"{score:z.2f}" for score in rows["score"].to_pylist()]
    columns["p"] = [p_text(p_value) for p_value in rows["p_value"].to_pylist()]
    columns["reason"] = [printable(text) for text in rows["explanation"].to_pylist()]
    return aligned(columns, last_is_text=True)
