"""Items that differ only where the eye cannot see it."""

import pyarrow as pa
import pyarrow.compute as pc

LOOKALIKES = "some items look the same but are counted apart"
_SHOWN = 3


def lookalikes(items: pa.Array) -> list[str]:
    """Warn if some of these distinct items differ only in the kind of a space, or in what is invisible."""
    pairs = [f"{one!a} and {other!a}" for one, other in _lookalike_pairs(items)]
    if not pairs:
        return []
    more = f", and {len(pairs) - _SHOWN:,} more pairs" if len(pairs) > _SHOWN else ""
    return [
        f"{LOOKALIKES}: {'; '.join(pairs[:_SHOWN])}{more}. They differ in a "
        "space or an invisible character. If they are one item, spell it one way."
    ]


def _lookalike_pairs(items: pa.Array) -> list[tuple[str, str]]:
    """Pair each item with the first one that looks the same, where one in ASCII comes before any other."""
    if items.type != pa.string():
        return []
    unusual = items.filter(pc.invert(pc.string_is_ascii(items))).sort()
    if not len(unusual):
        return []
    looks = _looks(unusual)
    plain = items.filter(pc.and_(pc.string_is_ascii(items), pc.is_in(items, looks)))
    firsts = pa.concat_arrays([plain, unusual]).take(pc.index_in(looks, pa.concat_arrays([plain, looks])))
    is_twin = pc.not_equal(firsts, unusual)
    return list(zip(firsts.filter(is_twin).to_pylist(), unusual.filter(is_twin).to_pylist(), strict=True))


def _looks(items: pa.Array) -> pa.Array:
    """Return items without invisible characters, and with one form of space."""
    visible = pc.replace_substring_regex(items, r"\p{Cf}", "")
    evenly_spaced = pc.replace_substring_regex(visible, r"[\s\p{Z}\x85]+", " ")
    return pc.utf8_trim(evenly_spaced, " ")
