"""Flat columns as an Arrow IPC stream, for snapshots."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.options.law import Settings
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.kept_rows import Facts, KeptRows
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.row_lengths import LONGEST, RowLengths
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.slots import Slots
from rps_spark.sampling.tally import Tally
from rps_spark.sampling.window import StepMasses, Window
from rps_spark.sampling.window_rows import StepRows, WindowRows

_TYPES = {"offsets": np.int64, "codes": np.int32, "utilities": np.float64, "step_starts": np.bool_}
_STORED_AS = {"rows_read": "records"}
_KEPT_FACTS = Facts._fields[1:]
_KEPT_TOTALS = ("time", "log_threshold", "total_rows", "total_utility")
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


def pack(sample: Sample, facts: dict[str, Any], attachment: bytes | None = None) -> bytes:
    kept, window = sample.kept, sample.window
    if sample.settings.window_steps:
        columns = _slot_columns(window.contenders) | {"owners": window.owners, "log_keys": window.log_keys}
        columns |= {f"window.{name}": column for name, column in window.masses._asdict().items()}
        columns |= {f"window_rows.{name}": column for name, column in sample.window_rows.steps._asdict().items()}
    else:
        columns = _slot_columns(sample.reservoir.slots)
    if attachment is not None:
        columns["attachment"] = np.frombuffer(attachment, np.uint8)
    if kept is not None and (rows := sample.window_rows if sample.settings.window_steps else kept).slots:
        columns |= _slot_columns(rows.slots, "kept.", steps="steps")
        columns |= {f"kept.{name}": getattr(rows.facts, name) for name in _KEPT_FACTS}
    counts = {
        _STORED_AS.get(name, name): value
        for name, value in vars(sample.tally).items()
        if name not in ("source", "absent")
    }
    own = {
        "settings": sample.settings.as_options(),
        "mass": _as_json(asdict(sample.reservoir.mass)),
        "kept": None if kept is None else _as_json({name: getattr(kept, name) for name in _KEPT_TOTALS}),
        "tally": counts,
        "updates": sample.updates,
        "history": sample.history,
    }
    return pack_columns(columns, own | facts)


def unpack(data: bytes) -> tuple[Sample, dict[str, Any], bytes | None]:
    """Raises ValueError or KeyError for anything that `pack` could not have written, in any format version."""
    cells, facts = unpack_columns(data)
    settings, slots, counts = Settings(**facts["settings"]), _slots_from(cells), facts["tally"]
    _check(slots is None or settings.window_steps or len(slots.rows) == settings.k)
    sample = Sample(
        settings,
        Reservoir(_mass_from(facts["mass"]), slots),
        Tally(rows_read=counts.pop(_STORED_AS["rows_read"]), **counts),
        facts["updates"],
        tuple(facts["history"]),
        _kept_from(cells, facts["kept"]) if facts.get("kept") else None,
    )
    if settings.window_steps:
        sample = _with_window(sample, cells)
    return sample, facts, cells["attachment"].to_numpy().tobytes() if "attachment" in cells else None


def _with_window(stored: Sample, cells: Mapping[str, pa.Array]) -> Sample:
    """What was read as the slots and the kept rows is all that contends for them."""
    slots, kept, time = stored.reservoir.slots, stored.kept, stored.reservoir.mass.time
    masses, steps = (
        [np.array(cells[f"{prefix}.{name}"], np.float64) for name in kind._fields]
        for prefix, kind in (("window", StepMasses), ("window_rows", StepRows))
    )
    window = Window(time, StepMasses(*masses), slots, np.array(cells["owners"], np.int64), np.array(cells["log_keys"]))
    _check(all(len(set(map(len, columns))) == 1 for columns in (masses, steps)))
    _check(len(window.owners) == len(window.log_keys) == (len(slots.rows) if slots else 0))
    _check(slots is None or np.array_equal(window.owners[window.winners()], np.arange(stored.settings.k)))
    return stored.with_window(
        window, None if kept is None else WindowRows(time, StepRows(*steps), kept.slots, kept.facts)
    )


def _mass_from(figures: dict[str, Any]) -> Mass:
    lengths = RowLengths._make(map(tuple, figures.pop("lengths", RowLengths())))
    _check(len(lengths.rows) == len(lengths.shares) == len(LONGEST))
    return Mass(**_from_json(figures), lengths=lengths)


def _slot_columns(slots: Slots | None, prefix: str = "", steps: str = "times") -> dict[str, Any]:
    if slots is None:
        return {}
    slots = slots.compacted()
    return columns_of(slots.pieces[0], prefix) | {prefix + "rows": slots.rows, prefix + steps: slots.times}


def _slots_from(cells: Mapping[str, pa.Array], prefix: str = "", steps: str = "times") -> Slots | None:
    if prefix + "rows" not in cells:
        return None
    piece, rows, times = rows_from(cells, prefix), cells[prefix + "rows"].to_numpy(), cells[prefix + steps].to_numpy()
    _check(0 <= rows.min() <= rows.max() < len(piece) and len(times) == len(rows))
    return Slots((piece,), rows.astype(np.int64), times.astype(np.float64))


def _kept_from(cells: Mapping[str, pa.Array], totals: Mapping[str, Any]) -> KeptRows:
    slots, facts = _slots_from(cells, "kept.", steps="steps"), Facts()
    if slots is not None:
        numbers, labels = (cells[f"kept.{name}"] for name in _KEPT_FACTS[:-1]), cells.get("kept.labels")
        columns = [slots.pieces[0].norms[slots.rows], *(each.to_numpy().astype(np.float64) for each in numbers), labels]
        _check(all(column is None or len(column) == len(slots.rows) for column in columns))
        facts = Facts._make(columns)
    return KeptRows(slots, facts, **_from_json(totals))


def _as_json(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: None if value == -math.inf else value for name, value in figures.items()}


def _from_json(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: -math.inf if value is None else value for name, value in figures.items()}


def _check(is_sound: object) -> None:
    if not is_sound:
        raise ValueError("its columns do not fit together")
