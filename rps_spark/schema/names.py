"""Column names as users give them, and as messages list them."""

import unicodedata
from collections.abc import Sequence

_SHOWN = 30


def caseless(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return (", ".join(repr(name) for name in names[:_SHOWN]) or "none") + more
