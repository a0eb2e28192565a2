"""The options that say how a file is written."""

import codecs
from dataclasses import dataclass

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, check_texts, normalise

SPMF_FORMATS = ("itemsets", "utilities", "sequences")
TEXT_FORMATS = (*SPMF_FORMATS, "tokens", "baskets")
LINE_FORMATS = (*TEXT_FORMATS, "csv", "jsonl")
LOCAL_FORMATS = (*LINE_FORMATS, "parquet")
FORMATS = (*LOCAL_FORMATS, "delta", "iceberg", "orc", "avro")
BACKSLASH = "\\"
NO_MARK = "none"
"""The quote or escape of a file that has none."""

_CONTROL_NAMES = {"tab": "\t", "\\t": "\t", **dict.fromkeys(("\\001", "\\x01", "\\u0001", "^A"), "\x01")}


@dataclass(frozen=True)
class Syntax:
    """A file's format and the marks within it. What is None is yet to be inferred, or is not needed."""

    format: str | None = None
    delimiter: str | None = None
    item_separator: str | None = None
    decimal: str | None = None
    currency: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    no_header: bool = False
    quote: str | None = None
    escape: str | None = None
    null: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("delimiter", "item_separator"):
            normalise(self, name, _CONTROL_NAMES.get(getattr(self, name), getattr(self, name)))
        if self.escape == 2 * BACKSLASH:
            normalise(self, "escape", BACKSLASH)
        normalise(self, "null", (self.null,) if isinstance(self.null, str) else tuple(map(str, self.null)))
        check_choice("format", self.format, FORMATS)
        check_choice("decimal", self.decimal, (".", ","))
        check_texts(self)
        if self.delimiter and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"{option('delimiter')} must be one ASCII character, or tab, not {self.delimiter!r}.")
        for name in ("quote", "escape"):
            mark = getattr(self, name)
            if mark not in (None, NO_MARK) and (len(mark.encode()) != 1 or mark in f"{self.delimiter or ','}\r\n "):
                raise InputError(
                    f"{option(name)} must be none, or one ASCII character that is no delimiter, not {mark!r}."
                )
        if not isinstance(self.skip_lines, int) or self.skip_lines < 0:
            raise InputError(f"{option('skip_lines')} must be a whole number, 0 or more, not {self.skip_lines!r}.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"{option('encoding', self.encoding)} is unknown. Try utf-8, utf-16 or cp1252.") from None
