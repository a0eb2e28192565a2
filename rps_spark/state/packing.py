"""Flat columns as an Arrow IPC stream, for snapshots."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns.rows import Rows
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.slots import Slots
from rps_spark.sampling.tally import Tally

_TYPES = {"offsets": np.int64, "codes": np.int32, "utilities": np.float64, "step_starts": np.bool_}
_STORED_AS = {"rows_read": "records"}
_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def pack_columns(columns: Mapping[str, Any], facts: Mapping[str, Any]) -> bytes:
    """One row whose cells are the columns, which may differ in length, with the facts as JSON in the schema."""
    cells = {
        name: pa.LargeListArray.from_arrays(np.array([0, len(values)]), values)
        for name, values in columns.items()
        if values is not None
    }
    table, sink = pa.table(cells, metadata={"rps": json.dumps(facts)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=_OPTIONS) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def unpack_columns(data: bytes) -> tuple[dict[str, pa.Array], dict[str, Any]]:
    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    cells = {name: table.column(name).chunk(0).flatten() for name in table.column_names}
    return cells, json.loads(table.schema.metadata[b"rps"])


def columns_of(rows: Rows, prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(rows, name) for name in (*_TYPES, "vocabulary")}


def rows_from(cells: Mapping[str, pa.Array], prefix: str = "") -> Rows:
    """The kernels trust their indexes, so any that points outside its array raises ValueError here."""
    arrays: dict[str, Any] = {
        name: cells[prefix + name].to_numpy(zero_copy_only=False).astype(kind)
        for name, kind in _TYPES.items()
        if prefix + name in cells
    }
    rows = Rows(vocabulary=cells[prefix + "vocabulary"], **arrays)
    _check(
        rows.offsets[:1].tolist() == [0]
        and rows.offsets[-1] == len(rows.codes)
        and rows.norms.min(initial=0) >= 0
        and ((rows.codes >= 0) & (rows.codes < len(rows.vocabulary))).all()
        and all(len(extra) == len(rows.codes) for extra in (rows.utilities, rows.step_starts) if extra is not None)
    )
    return rows


def pack(reservoir: Reservoir, tally: Tally, facts: dict[str, Any], attachment: bytes | None = None) -> bytes:
    columns: dict[str, Any] = {}
    if reservoir.slots is not None:
        slots = reservoir.slots.compacted()
        columns = columns_of(slots.pieces[0]) | {"rows": slots.rows, "times": slots.times}
    if attachment is not None:
        columns["attachment"] = np.frombuffer(attachment, np.uint8)
    mass = {name: value if math.isfinite(value) else None for name, value in asdict(reservoir.mass).items()}
    counts = {_STORED_AS.get(name, name): value for name, value in vars(tally).items() if name != "source"}
    return pack_columns(columns, {"mass": mass, "tally": counts, **facts})


def unpack(data: bytes) -> tuple[Reservoir, Tally, dict[str, Any], bytes | None]:
    """Raises ValueError or KeyError for anything that `pack` could not have written."""
    cells, facts = unpack_columns(data)
    weights: dict[str, Any] = {name: -math.inf if value is None else value for name, value in facts.pop("mass").items()}
    slots = None
    if "rows" in cells:
        piece, rows, times = rows_from(cells), cells["rows"].to_numpy(), cells["times"].to_numpy()
        _check(0 <= rows.min() <= rows.max() < len(piece) and len(times) == len(rows))
        slots = Slots((piece,), rows.astype(np.int64), times.astype(np.float64))
    attachment = cells["attachment"].to_numpy().tobytes() if "attachment" in cells else None
    counts = facts.pop("tally")
    return (
        Reservoir(Mass(**weights), slots),
        Tally(rows_read=counts.pop(_STORED_AS["rows_read"]), **counts),
        facts,
        attachment,
    )


def _check(is_sound: object) -> None:
    if not is_sound:
        raise ValueError("its columns do not fit together")
