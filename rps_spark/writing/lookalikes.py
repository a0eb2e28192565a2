"""Items that differ only where the eye cannot see it."""

import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

_SHOWN = 3


def lookalikes(items: pa.Array) -> list[str]:
    """Warn if some of these distinct items differ only in the kind of a space or the form of an accent."""
    pairs = [f"{one!a} and {other!a}" for one, other in _lookalike_pairs(items)]
    if not pairs:
        return []
    more = f", and {len(pairs) - _SHOWN:,} more pairs" if len(pairs) > _SHOWN else ""
    return [
        f"some items look the same but are counted apart: {'; '.join(pairs[:_SHOWN])}{more}. They differ in a "
        "space, an invisible character or the Unicode form of an accent. If they are one item, spell it one way."
    ]


def _lookalike_pairs(items: pa.Array) -> list[tuple[str, str]]:
    """Pair each item with the first one that looks the same. Only the items beyond ASCII go through Python."""
    if items.type != pa.string():
        return []
    unusual = sorted(items.filter(pc.invert(pc.string_is_ascii(items))).to_pylist())
    if not unusual:
        return []
    looks = [_look(item) for item in unusual]
    plain_looks = pa.array([look for look in looks if look.isascii()], pa.string())
    first_by_look = {item: item for item in items.filter(pc.is_in(items, plain_looks)).to_pylist()}
    pairs = []
    for item, look in zip(unusual, looks, strict=True):
        first = first_by_look.setdefault(look, item)
        if first != item:
            pairs.append((first, item))
    return pairs


def _look(item: str) -> str:
    """Return an item without invisible characters, and with one form of each accent and space."""
    visible = "".join(letter for letter in item if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())
