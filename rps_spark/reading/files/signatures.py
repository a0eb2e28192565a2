"""Tell a file of a binary table format by its first bytes."""

import re

# The bytes after the letters keep a text that starts with the same word from matching.
_SIGNATURES = {
    "parquet": re.compile(rb"PAR1[\0-\x08\x0e-\x1f\xff]"),
    "avro": re.compile(rb"Obj\x01"),
    "orc": re.compile(rb"ORC.{0,32}[\0-\x08\x0e-\x1f]", re.DOTALL),
}
SIGNATURE_BYTES = 36


def binary_format_of(start: bytes) -> str | None:
    """Name the format that the start of a file shows, or return None if it may be text.

    >>> binary_format_of(b"PAR1\\x15\\x04"), binary_format_of(b"PAR1,PAR2")
    ('parquet', None)
    """
    return next((name for name, signature in _SIGNATURES.items() if signature.match(start)), None)
