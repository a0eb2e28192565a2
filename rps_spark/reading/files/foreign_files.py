"""Refuse by name the files that would pass for rows, and are none: other formats, and what lies beside an export."""

import os
import re

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.files.first_lines import suffix_of

_SUFFIXES = {
    ".arff": "ARFF",
    ".html": "HTML",
    ".libsvm": "LIBSVM",
    ".mtx": "Matrix Market",
    ".rtf": "RTF",
    ".toml": "TOML",
    ".xes": "XML",
    ".xml": "XML",
    ".yaml": "YAML",
    ".yml": "YAML",
}
_FORMATS = {
    "ARFF": re.compile(rb"(?i)(\s|%[^\r\n]*[\r\n])*+@relation\s"),
    "HTML": re.compile(rb"(?i)\s*<(!doctype html|html)[\s>]"),
    "XML": re.compile(rb"\s*<(\?xml\s|[\w:]+ xmlns|[\w:]+>(\s*<[\w:]+[^<>]*>)+[^<>]*</|[\w:]+>\s*<[\w:]+ [^<>]*/>)"),
    "an SQL dump": re.compile(rb"(\s|--[^\r\n]*[\r\n]|/\*.*?\*/;?)*+(CREATE TABLE|INSERT INTO|DROP TABLE|SET \w+ =) "),
}
_SIDE_FILE = re.compile(
    r"(?i)(.*[._-])?manifest((-files|-summary)?\.json)?|(readme|license)(\.txt|\.rst)?"
    r"|.*\.(md|md5|sha1|sha256|checksum|metadata)"
)
_UTF_16 = re.compile(rb"([^\0]\0){3}|(\0[^\0]){3}")
_GLANCE_BYTES = 1 << 16


def check_is_data(source: str) -> None:
    """Refuse a manifest, a README, a checksum or a format that is not read here, by the file's name."""
    if format := _SUFFIXES.get(suffix_of(source)):
        raise _not_ours(source, format)
    if _SIDE_FILE.fullmatch(os.path.basename(source)):
        raise InputError(
            f"{source} is named like a manifest, a README or a checksum, which hold no rows. Leave it out with a glob "
            "that names the files of data, or rename it."
        )


def check_is_ours(start: bytes, source: str) -> None:
    """Refuse text whose start shows a format that is not read here, or UTF-16 that has no byte-order mark."""
    if _UTF_16.match(start):
        encoding = option("encoding", "utf-16-le" if start[0] else "utf-16-be")
        raise InputError(
            f"{source}: every other byte of it is NUL, as in UTF-16. Give {encoding}, or save it as UTF-8."
        )
    for name, pattern in _FORMATS.items():
        if pattern.match(start, 0, _GLANCE_BYTES):
            raise _not_ours(source, name)


def _not_ours(source: str, format: str) -> InputError:
    return InputError(f"{source} is {format}, which is not read here. Export it as CSV, JSON Lines or Parquet.")
