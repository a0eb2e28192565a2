"""Rows as a classifier meets them, and its predictions as JSON Lines."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.learn.plan import UNLABELLED
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Instances, concatenate
from rps_spark.state.packing import columns_of, instances_from, pack_columns, unpack_columns
from rps_spark.tasks.checking import Taken
from rps_spark.writing.spelling import concat, json_lists, json_values


@dataclass(frozen=True)
class Rows:
    """Good rows, with what runs beside them. A null label is no label."""

    instances: Instances
    labels: pa.Array
    ids: pa.Array
    times: Floats
    log_weights: Floats

    @staticmethod
    def of(taken: Taken) -> "Rows":
        records, count = taken.records, len(taken.rows)
        labels, ids = (
            pa.nulls(count, pa.string()) if column is None else column.take(taken.rows)
            for column in (records.labels, records.keys)
        )
        times = np.zeros(count) if records.times is None else records.times[taken.rows]
        return Rows(
            taken.instances, pc.if_else(pc.equal(labels, UNLABELLED), None, labels), ids, times, taken.log_weights
        )

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        parts = [part for part in parts if len(part)] or parts[:1]
        return Rows(
            concatenate([part.instances for part in parts]),
            *(pa.concat_arrays([getattr(part, name) for part in parts]) for name in ("labels", "ids")),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "log_weights")),
        )

    def __len__(self) -> int:
        return len(self.instances)

    def take(self, rows: Ints) -> "Rows":
        return Rows(
            self.instances.take(rows),
            self.labels.take(rows),
            self.ids.take(rows),
            self.times[rows],
            self.log_weights[rows],
        )

    def packed(self, facts: dict[str, Any]) -> bytes:
        beside = {name: value for name, value in vars(self).items() if name != "instances"}
        return pack_columns(columns_of(self.instances.without_unused_items()) | beside, facts)

    @staticmethod
    def unpacked(data: bytes) -> tuple["Rows", dict[str, Any]]:
        cells, facts = unpack_columns(data)
        numbers = (cells[name].to_numpy() for name in ("times", "log_weights"))
        return Rows(instances_from(cells), cells["labels"], cells["ids"], *numbers), facts


def in_batches(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """The same rows, `size` at a time."""
    held: list[Rows] = []
    for part in parts:
        first = 0
        while len(part) - first >= (missing := size - sum(map(len, held))):
            yield Rows.joined([*held, part.take(np.arange(first, first + missing))])
            held, first = [], first + missing
        if first < len(part):
            held.append(part.take(np.arange(first, len(part))))
    if held:
        yield Rows.joined(held)


def prediction_lines(rows: Rows, predicted: Ints | None, labels: Sequence[Any], batch: int) -> pa.Array:
    """Without their line ends. The prediction is null until something has been learnt."""
    predictions = pa.nulls(len(rows), pa.string()) if predicted is None else pa.array(labels).take(predicted)
    name = "items" if rows.instances.step_starts is None else "sequence"
    return concat(
        f'{{"batch": {batch}, "id": ',
        json_values(rows.ids),
        ', "label": ',
        json_values(rows.labels),
        ', "prediction": ',
        json_values(predictions),
        f', "{name}": ',
        json_lists(rows.instances),
        "}",
    )
