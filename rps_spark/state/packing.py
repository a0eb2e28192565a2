"""A reservoir as an Arrow IPC stream, for snapshots and for the trip from executors to the driver."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns.instances import Instances
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.slots import Slots
from rps_spark.sampling.tally import Tally

_TYPES = {
    "offsets": np.int64,
    "codes": np.int32,
    "utilities": np.float64,
    "step_starts": np.bool_,
    "rows": np.int64,
    "times": np.float64,
}


def pack(reservoir: Reservoir, tally: Tally, facts: dict[str, Any], attachment: bytes | None = None) -> bytes:
    """One row whose cells are the flat columns, with everything else as JSON in the schema."""
    columns: dict[str, Any] = {}
    if reservoir.slots is not None:
        slots = reservoir.slots.compacted()
        columns = {name: getattr(slots.pieces[0], name, None) for name in (*_TYPES, "vocabulary")}
        columns |= {"rows": slots.rows, "times": slots.times}
    if attachment is not None:
        columns["attachment"] = np.frombuffer(attachment, np.uint8)
    mass = {name: value if math.isfinite(value) else None for name, value in asdict(reservoir.mass).items()}
    cells = {
        name: pa.LargeListArray.from_arrays(np.array([0, len(values)]), values)
        for name, values in columns.items()
        if values is not None
    }
    table = pa.table(cells, metadata={"rps": json.dumps({"mass": mass, "tally": vars(tally), **facts})})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    ) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def unpack(data: bytes) -> tuple[Reservoir, Tally, dict[str, Any], bytes | None]:
    """Raises ValueError or KeyError for anything that `pack` could not have written."""
    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    facts = json.loads(table.schema.metadata[b"rps"])
    weights: dict[str, Any] = {name: -math.inf if value is None else value for name, value in facts.pop("mass").items()}
    cells = {name: table.column(name).chunk(0).flatten() for name in table.column_names}
    arrays: dict[str, Any] = {
        name: cells[name].to_numpy(zero_copy_only=False).astype(kind) for name, kind in _TYPES.items() if name in cells
    }
    slots = None
    if arrays:
        rows, times = arrays.pop("rows"), arrays.pop("times")
        slots = Slots((Instances(vocabulary=cells["vocabulary"], **arrays),), rows, times)
        _check(slots)
    attachment = cells["attachment"].to_numpy().tobytes() if "attachment" in cells else None
    return Reservoir(Mass(**weights), slots), Tally(**facts.pop("tally")), facts, attachment


def _check(slots: Slots) -> None:
    # The kernels trust their indexes, so none may point outside its array.
    (piece,) = slots.pieces
    sound = (
        len(piece.offsets) > 1
        and piece.offsets[0] == 0
        and piece.offsets[-1] == len(piece.codes)
        and piece.norms.min() > 0
        and 0 <= piece.codes.min() <= piece.codes.max() < len(piece.vocabulary)
        and 0 <= slots.rows.min() <= slots.rows.max() < len(piece)
        and len(slots.times) == len(slots.rows)
        and all(len(extra) == len(piece.codes) for extra in (piece.utilities, piece.step_starts) if extra is not None)
    )
    if not sound:
        raise ValueError("its columns do not fit together")
