"""Items that differ only where the eye cannot see it."""

import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

_SHOWN = 3


def lookalikes(items: pa.Array) -> list[str]:
    """A warning, if some of these distinct items differ only in the kind of a space or the form of an accent."""
    if items.type != pa.string() or not (unusual := items.filter(pc.invert(pc.string_is_ascii(items))).to_pylist()):
        return []
    looks = [_look(item) for item in unusual]
    plain = items.filter(pc.is_in(items, pa.array([look for look in looks if look.isascii()], pa.string())))
    first, pairs = {item: item for item in plain.to_pylist()}, []
    for item, look in sorted(zip(unusual, looks, strict=True)):
        if first.setdefault(look, item) != item:
            pairs.append(f"{first[look]!a} and {item!a}")
    if not pairs:
        return []
    more = f", and {len(pairs) - _SHOWN:,} more pairs" if len(pairs) > _SHOWN else ""
    return [
        f"some items look the same but are counted apart: {'; '.join(pairs[:_SHOWN])}{more}. They differ in a "
        "space, an invisible character or the Unicode form of an accent. If they are one item, spell it one way."
    ]


def _look(item: str) -> str:
    visible = "".join(letter for letter in item if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())
