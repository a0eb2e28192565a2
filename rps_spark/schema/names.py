"""Column names as users give them, and as messages list them."""

import re
import unicodedata
from collections.abc import Sequence

_SHOWN = 30
ID_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|no|nr|num|number|key|index|idx|row)|t?id|unnamed: \d+|transaction|basket|order|invoice|receipt"
    r"|customer|user|member)|.*[a-z](Id|ID|No)"
)
"""What a column of ids is often called."""


def caseless(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return (", ".join(repr(name) for name in names[:_SHOWN]) or "none") + more
