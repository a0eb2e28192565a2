"""Seeded synthetic data, for the quick start and the benchmarks."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.writing.spelling import as_bytes, concat, joined, json_lists, spmf_rows

_BLOCK_ROWS = 1 << 16
_GOODS = """milk bread eggs butter coffee apples pasta tomatoes cheese bananas rice onions yogurt tea chicken
sugar flour basil beer crisps salmon lemons oats honey olives soap carrots beans jam pepper"""
_BUNDLES = ("pasta tomatoes basil", "bread butter jam", "beer crisps", "coffee milk", "salmon lemons", "oats honey")


@dataclass(frozen=True)
class Shape:
    """Rows of about `mean` items out of `items`. Without `longest`, a value for each of `mean` attributes."""

    rows: int
    items: int
    mean: float
    longest: int | None = None
    format: str = "itemsets"


# All but the first have the sizes of the paper's data sets, and nothing else of them.
SHAPES = {
    "shop": Shape(100_000, len(_GOODS.split()), 3, 12),
    "susy": Shape(5_000_000, 190, 19),
    "powerc": Shape(1_040_000, 140, 7),
    "oretail": Shape(541_909, 2_603, 4.4, 8),
    "cade": Shape(40_983, 193_997, 116.4, 22_352, "sequences"),
    "reuters52": Shape(9_100, 25_611, 68.6, 595, "sequences"),
    "books": Shape(96_003, 14_452, 24, 379, "sequences"),
}


def generate(shape_name: str, count: int, format: str, labeled: bool, rng: np.random.Generator) -> Iterator[bytes]:
    """Yield the bytes of one file of `count` rows.

    A label says which of the first two items of the vocabulary comes first in a sequence, so that
    only order carries it; in an itemset, which of the two is there.
    """
    if labeled and format in ("jsonl", "parquet"):
        raise InputError("--labeled goes with the text formats. Choose itemsets, sequences, tokens or baskets.")
    if format == "csv":
        if shape_name != "susy":
            raise InputError("--format csv is the plain table that Susy is published as. Add --shape susy.")
        for start in range(0, count, _BLOCK_ROWS):
            yield _measurements(min(_BLOCK_ROWS, count - start), rng)
        return
    # Even a file of no rows has one block, which gives Parquet its schema.
    blocks = (
        _block(shape_name, min(_BLOCK_ROWS, count - start), format, labeled, rng)
        for start in range(0, max(count, 1), _BLOCK_ROWS)
    )
    if format == "parquet":
        yield _parquet([rows for rows, _ in blocks])
        return
    for rows, labels in blocks:
        lines = _lines(rows, format, rng)
        if labeled:
            separator = "," if format == "baskets" else " "
            lines = concat(pa.array(["yes", "no"]).take(labels), separator, lines)
        yield as_bytes(concat(lines, "\n"))


def _measurements(rows: int, rng: np.random.Generator) -> bytes:
    """Return CSV with no header: a label and 18 single-precision floats, written like 9.728614687919616699e-01."""
    labels = rng.random(rows) < 0.46
    values = rng.standard_normal((rows, 18)) + np.outer(labels, np.linspace(0.8, 0, 18))
    values[:, ::3] = np.exp(values[:, ::3] / 2)
    table = np.column_stack([labels, values.astype(np.float32)])
    text = io.BytesIO()
    np.savetxt(text, table, delimiter=",")
    return text.getvalue()


def _block(name: str, rows: int, format: str, labeled: bool, rng: np.random.Generator) -> tuple[Rows, Ints]:
    """Draw some rows of the shape of this name, and a label of 0 or 1 for each."""
    shape = SHAPES[name]
    row_format = shape.format if format in ("jsonl", "parquet") else format
    are_sequences = row_format in ("sequences", "tokens")
    offsets, codes = _attributes(shape, rows, rng) if shape.longest is None else _popular_items(shape, rows, rng)
    vocabulary = pa.array(np.arange(1, shape.items + 1, dtype=np.int32))
    if name == "shop":
        vocabulary = pa.array(_GOODS.split())
        offsets, codes = _with_bundles(offsets, codes, rng)
    labels = rng.integers(2, size=rows)
    if labeled:
        offsets, codes = _with_label_items(offsets, codes, labels, are_sequences, rng)
    step_starts = None
    if are_sequences:
        has_wide_steps = name == "shop" and format == "sequences" and not labeled
        step_starts = rng.random(len(codes)) < (0.6 if has_wide_steps else 1)
    return tidy(offsets, codes.astype(np.int32), vocabulary, step_starts=step_starts), labels


def _with_label_items(
    offsets: Ints, codes: Ints, labels: Ints, are_sequences: bool, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Reserve the items 0 and 1, and insert in each row the one that is its label. In a sequence the other follows."""
    rows = len(labels)
    other_codes = np.maximum(codes, 2)
    # An itemset gets the same item twice, and `tidy` drops the repeat.
    inserted = np.column_stack([labels, 1 - labels if are_sequences else labels])
    # Inserted at one place, two items keep the order in which they are given.
    places = offsets[:-1] + np.sort(rng.integers(np.diff(offsets) + 1, size=(2, rows)), axis=0)
    return offsets + 2 * np.arange(rows + 1), np.insert(other_codes, places.T.ravel(), inserted.ravel())


def _attributes(shape: Shape, rows: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw one value for each attribute of each row, the low ones more often. Return offsets and codes."""
    width = int(shape.mean)
    values = shape.items // width
    codes = (rng.random((rows, width)) ** 2 * values).astype(np.int64) + values * np.arange(width)
    return width * np.arange(rows + 1), codes.ravel()


def _popular_items(shape: Shape, rows: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw items by Zipf's law, and log-normal lengths that are spread so that the longest row is near `longest`."""
    assert shape.longest
    spread = np.log(shape.longest / shape.mean) / 3.5
    lengths = rng.lognormal(np.log(shape.mean) - spread**2 / 2, spread, rows).round().clip(1, shape.longest)
    offsets = offsets_of(lengths.astype(np.int64))
    popularity = np.cumsum(1 / np.arange(2, shape.items + 2))
    return offsets, np.searchsorted(popularity, rng.random(offsets[-1]) * popularity[-1])


def _with_bundles(offsets: Ints, codes: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Add goods that are bought together, so that there are patterns to find."""
    goods = _GOODS.split()
    for rank, bundle in enumerate(_BUNDLES):
        items = [goods.index(item) for item in bundle.split()]
        buys = rng.random(len(offsets) - 1) < 0.2 / (1 + rank / 2)
        codes = np.insert(codes, np.repeat(offsets[1:][buys], len(items)), np.tile(items, buys.sum()))
        offsets = offsets + len(items) * offsets_of(buys.astype(np.int64))
    return offsets, codes


def _lines(rows: Rows, format: str, rng: np.random.Generator) -> pa.Array:
    """Spell each row in a text format. Utilities are drawn here, as a quantity times the item's price."""
    words = rows.vocabulary.cast(pa.string())
    if format == "jsonl":
        return concat('{"items": ' if rows.step_starts is None else '{"sequence": ', json_lists(rows), "}")
    if format == "sequences":
        return concat(spmf_rows(rows, words), " -2")
    if format == "utilities":
        quantities = rng.integers(1, 5, rows.size)
        prices = 1 + rows.codes % 7
        entries = concat(words.take(rows.codes), ":", pa.array(quantities * prices).cast(pa.string()))
        # Each occurrence of an item has a word of its own.
        return joined(replace(rows, codes=np.arange(rows.size, dtype=np.int32)), entries, " ")
    return joined(rows, words, "," if format == "baskets" else " ", " ")


def _parquet(blocks: list[Rows]) -> bytes:
    import pyarrow.parquet

    name = "items" if blocks[0].step_starts is None else "sequence"
    table = pa.table({name: pa.chunked_array([block.to_arrow() for block in blocks])})
    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, sink, row_group_size=4 * _BLOCK_ROWS)
    return bytes(sink.getvalue().to_pybytes())
