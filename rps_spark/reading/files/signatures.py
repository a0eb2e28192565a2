"""Tell a file of a binary table format by its first bytes."""

import re

# The bytes after the letters keep a text that starts with the same word from matching, even if a control
# character parts its cells, as in Hive's text files.
_SIGNATURES = {
    "parquet": re.compile(rb"PAR1[\0\x15]"),
    "avro": re.compile(rb"Obj\x01[\x02-\x1f]"),
    "orc": re.compile(rb"ORC.{0,32}\0", re.DOTALL),
}
SIGNATURE_BYTES = 36


def binary_format_of(start: bytes) -> str | None:
    """Name the format that the start of a file shows, or return None if it may be text.

    >>> binary_format_of(b"PAR1\\x15\\x04"), binary_format_of(b"PAR1,PAR2")
    ('parquet', None)
    """
    return next((name for name, signature in _SIGNATURES.items() if signature.match(start)), None)
