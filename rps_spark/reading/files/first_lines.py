"""What a file's name and first lines look like, whatever format it is read in."""

import re
from collections.abc import Callable
from itertools import islice

from rps_spark.storage.paths import COMPRESSED_SUFFIXES

NUMBER = re.compile(r"[-+]?[\d.,]+")
SHORT_HEAD_BYTES = 1 << 14

_JSON_LINE = re.compile(r'\{\s*["}].*\}$|\[.*\]$')
_END_OF_STEP = re.compile(r"(^|\s)-1(\s|$)|\s-2$")
_UTILITY_LINE = re.compile(r"[^:]+:\s*[-+\d.,eE]+\s*:[-+\d.,eE\s]+(:.*)?|(\S+\s+)?([^\s:]+:[-+\d.,eE]+(\s+|$))+")
_DELIMITER = re.compile("[,;|\x01]")
_FEWEST_LINES = 5
_MOST_LINES = 200


def suffix_of(source: str) -> str:
    """Return the end of a file's name in lower case, such as `.csv`, before that of any compression."""
    name = source.lower().rsplit("/", 1)[-1]
    for compressed in COMPRESSED_SUFFIXES:
        name = name.removesuffix(compressed)
    return name[name.rfind(".") :] if "." in name else ""


def data_lines(head: bytes) -> list[str]:
    """Return the first lines that are neither blank nor comments, trimmed."""
    # A short stretch is enough, unless comments fill it. Its last line may be cut off.
    if len(head) > SHORT_HEAD_BYTES:
        lines = _data_among(head[:SHORT_HEAD_BYTES].splitlines()[:-1])
        if len(lines) >= _FEWEST_LINES:
            return lines
    return _data_among(head.splitlines())


def share_of(lines: list[str], test: Callable[[str], object]) -> float:
    """Return the share of the lines that pass a test."""
    return sum(bool(test(line)) for line in lines) / max(len(lines), 1)


def format_by_content(lines: list[str]) -> str | None:
    """Return the format whose marks the lines have, or None for plain words. CSV passes for baskets."""
    if share_of(lines, _JSON_LINE.match) > 0.5:
        return "jsonl"
    if share_of(lines, _END_OF_STEP.search) > 0.5:
        return "sequences"
    if share_of(lines, lambda line: ":" in line and _UTILITY_LINE.fullmatch(line)) > 0.5:
        return "utilities"
    if share_of(lines, _has_cells_between_tabs) > 0.1 or share_of(lines, _DELIMITER.search) > 0.1:
        return "baskets"
    return None


def _data_among(lines: list[bytes]) -> list[str]:
    with_data = (line for line in map(bytes.strip, lines) if line and not line.startswith((b"@", b"#", b"%")))
    return [line.decode(errors="replace") for line in islice(with_data, _MOST_LINES)]


def _has_cells_between_tabs(line: str) -> bool:
    """Whether tabs part cells that have spaces in them. A label and a tab before words do not count."""
    return " " in line and (line.count("\t") > 1 or " " in line.rpartition("\t")[0])
