"""Flat columns as an Arrow IPC stream, for snapshots."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.options.law import Settings
from rps_spark.patterns.limits import MAX_DRAWN_ITEMS
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.kept_rows import Facts, KeptRows
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.row_lengths import LONGEST, RowLengths
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.slots import Slots
from rps_spark.sampling.tally import Tally
from rps_spark.sampling.window import StepMasses, Window
from rps_spark.sampling.window_rows import StepRows, WindowRows
from rps_spark.state.stated_sizes import check_stated_sizes

_TYPES = {"offsets": np.int64, "codes": np.int32, "utilities": np.float64, "step_starts": np.bool_}
_STORED_AS = {"rows_read": "records"}
_KEPT_NUMBERS = ("log_weights", "log_priorities", "times")
_KEPT_TOTALS = ("time", "log_threshold", "total_rows", "total_utility")


def pack_columns(columns: Mapping[str, Any], facts: Mapping[str, Any], compression: str | None = "lz4") -> bytes:
    """Encode columns of any lengths as the cells of one row, with the facts as JSON in the schema."""
    cells = {name: _as_cell(values) for name, values in columns.items() if values is not None}
    row = pa.RecordBatch.from_arrays(list(cells.values()), list(cells), metadata={"rps": json.dumps(facts)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, row.schema, options=pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    ) as writer:
        writer.write_batch(row)
    return bytes(sink.getvalue().to_pybytes())


def _as_cell(values: Any) -> pa.Array:
    return pa.LargeListArray.from_arrays(_bounds(len(values)), values)


@lru_cache(maxsize=256)
def _bounds(length: int) -> pa.Array:
    """Return the offsets of one list. Many cells are equally long, and a job may pack a million sketches."""
    return pa.array([0, length], pa.int64())


def unpack_columns(data: bytes) -> tuple[dict[str, pa.Array], dict[str, Any]]:
    check_stated_sizes(data)
    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    cells = {name: table.column(name).chunk(0).flatten() for name in table.column_names}
    return cells, json.loads(table.schema.metadata[b"rps"])


def columns_of(rows: Rows, prefix: str = "") -> dict[str, Any]:
    cells = {name: getattr(rows, name) for name in (*_TYPES, "vocabulary")}
    cells |= {"offsets": _narrowed(rows.offsets, rows.size), "codes": _narrowed(rows.codes, len(rows.vocabulary))}
    return {prefix + name: values for name, values in cells.items()}


def _narrowed(indexes: np.ndarray, highest: int) -> np.ndarray:
    """Return indexes in the smallest type that holds them, which leaves less to compress."""
    return indexes.astype(np.min_scalar_type(highest))


def rows_from(cells: Mapping[str, pa.Array], prefix: str = "") -> Rows:
    """Decode rows. The kernels trust their indexes, so one that points outside its array raises ValueError here."""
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
        and rows.codes.min(initial=0) >= 0
        and rows.codes.max(initial=-1) < len(rows.vocabulary)
        and all(len(extra) == len(rows.codes) for extra in (rows.utilities, rows.step_starts) if extra is not None)
    )
    return rows


def pack(sample: Sample, facts: dict[str, Any], cells: Mapping[str, Any] | None = None) -> bytes:
    """Encode a sample, with further `facts` for its JSON and any further `cells`."""
    columns, own = as_stored(sample)
    return pack_columns(columns | dict(cells or {}), own | facts)


def as_stored(sample: Sample) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a sample's cells and its facts."""
    columns = _window_columns(sample) if sample.settings.window_steps else _slot_columns(sample.reservoir.slots)
    kept_facts = None
    if sample.kept is not None:
        rows = sample.window_rows if sample.settings.window_steps else sample.kept
        kept_cells, column_names = _kept_columns(rows.slots, rows.facts)
        columns |= kept_cells
        kept_facts = _as_json({name: getattr(sample.kept, name) for name in _KEPT_TOTALS}) | {"columns": column_names}
    counts = {
        _STORED_AS.get(name, name): value
        for name, value in vars(sample.tally).items()
        if name not in ("source", "absent", "doubts")
    }
    own = {
        "settings": sample.settings.as_options(),
        "mass": _as_json(vars(sample.reservoir.mass)),
        "kept": kept_facts,
        "tally": counts,
        "updates": sample.updates,
        "history": sample.history,
    }
    return columns, own


def _window_columns(sample: Sample) -> dict[str, Any]:
    window = sample.window
    columns = _slot_columns(window.contenders) | {"owners": window.owners, "log_keys": window.log_keys}
    columns |= {f"window.{name}": column for name, column in window.masses._asdict().items()}
    return columns | {f"window_rows.{name}": column for name, column in sample.window_rows.steps._asdict().items()}


def _kept_columns(slots: Slots | None, facts: Facts) -> tuple[dict[str, Any], list[str]]:
    """Return the cells of the kept rows, and the names of the user's columns among them, which go by number."""
    if slots is None:
        return {}, []
    cells = _slot_columns(slots, "kept.", steps="steps")
    cells |= {f"kept.{name}": getattr(facts, name) for name in (*_KEPT_NUMBERS, "labels")}
    table = facts.columns.table() if facts.columns else pa.table({})
    cells |= {f"kept.columns.{number}": values.combine_chunks() for number, values in enumerate(table.columns)}
    return cells, table.column_names


def unpack(data: bytes) -> tuple[Sample, dict[str, Any], dict[str, pa.Array]]:
    """Decode what `pack` wrote in any format, as the sample, all facts and all cells.

    Anything else raises ValueError or KeyError.
    """
    cells, facts = unpack_columns(data)
    return sample_from(cells, facts), facts, cells


def sample_from(cells: dict[str, pa.Array], facts: dict[str, Any]) -> Sample:
    """Make the sample that some unpacked cells and facts hold."""
    settings = Settings(**facts["settings"])
    slots = _slots_from(cells)
    counts = facts["tally"]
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
    _check(not sample.is_undrawn or (sample.kept and sample.kept.is_whole))
    return sample


def _with_window(stored: Sample, cells: Mapping[str, pa.Array]) -> Sample:
    """Rebuild a window, given a sample whose slots and kept rows are all those that contend for a place."""
    slots = stored.reservoir.slots
    kept = stored.kept
    time = stored.reservoir.mass.time
    masses, steps = (
        [np.array(cells[f"{prefix}.{name}"], np.float64) for name in kind._fields]
        for prefix, kind in (("window", StepMasses), ("window_rows", StepRows))
    )
    window = Window(time, StepMasses(*masses), slots, np.array(cells["owners"], np.int64), np.array(cells["log_keys"]))
    _check(all(len(set(map(len, columns))) == 1 for columns in (masses, steps)))
    _check(len(window.owners) == len(window.log_keys) == (len(slots.rows) if slots else 0))
    if slots:
        owners = window.owners[window.winners()]
        _check(len(owners) == stored.settings.k and np.array_equal(owners, np.arange(len(owners))))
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
    piece = slots.only_piece()
    return columns_of(piece, prefix) | {prefix + "rows": _narrowed(slots.rows, len(piece)), prefix + steps: slots.times}


def _slots_from(cells: Mapping[str, pa.Array], prefix: str = "", steps: str = "times") -> Slots | None:
    if prefix + "rows" not in cells:
        return None
    piece = rows_from(cells, prefix)
    rows = cells[prefix + "rows"].to_numpy()
    times = cells[prefix + steps].to_numpy()
    _check(0 <= rows.min() <= rows.max() < len(piece) and len(times) == len(rows))
    # Many slots may refer to one long row, and each gets a copy when they are read.
    _check(piece.norms[rows].sum() <= MAX_DRAWN_ITEMS)
    return Slots((piece,), rows.astype(np.int64), times.astype(np.float64))


def _kept_from(cells: Mapping[str, pa.Array], stored: Mapping[str, Any]) -> KeptRows:
    totals = _from_json({name: stored[name] for name in _KEPT_TOTALS})
    slots = _slots_from(cells, "kept.", steps="steps")
    if slots is None:
        return KeptRows(**totals)
    numbers = {name: cells[f"kept.{name}"].to_numpy().astype(np.float64) for name in _KEPT_NUMBERS}
    labels = cells.get("kept.labels")
    # Format 2 has none.
    columns = {name: cells[f"kept.columns.{number}"] for number, name in enumerate(stored.get("columns", ()))}
    beside = [*numbers.values(), labels, *columns.values()]
    _check(all(values is None or len(values) == len(slots.rows) for values in beside))
    facts = Facts(
        norms=slots.only_piece().norms[slots.rows],
        labels=labels,
        columns=KeptColumns.of(pa.table(columns)) if columns else None,
        **numbers,
    )
    return KeptRows(slots, facts, **totals)


def _as_json(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: None if value == -math.inf else value for name, value in figures.items()}


def _from_json(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: -math.inf if value is None else value for name, value in figures.items()}


def _check(is_sound: object) -> None:
    if not is_sound:
        raise ValueError("its columns do not fit together")
