"""Look at the start of the files behind an input, wherever they are, to plan how Spark reads them."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.formats.files import Head, open_file, read_head
from rps_spark.formats.reading import Reading

_FETCHED_WHOLE = 8 << 20
_LOCAL_PEEKS, _REMOTE_PEEKS = 1000, 3


class File(NamedTuple):
    name: str
    size: int


class Peek(NamedTuple):
    name: str
    head: bytes
    splits: bool
    """Whether Spark's text source reads it rightly by itself."""


@dataclass(frozen=True)
class Listing:
    """Files in name order; `spark` is set if they are not on this machine."""

    files: Sequence[File]
    spark: SparkSession | None = None

    def peeks(self, reading: Reading, forgiving: bool) -> Iterator[Peek]:
        """Of the first few files that are not empty. With `forgiving`, a damaged one is left to its batch to report."""
        files = [file for file in self.files if file.size]
        for file in files[: _REMOTE_PEEKS if self.spark else _LOCAL_PEEKS]:
            is_whole = self.spark is None or file.size <= _FETCHED_WHOLE or file.name.endswith((".xz", ".zip"))
            with open_file(file.name) if self.spark is None else io.BytesIO(self._fetch(file, is_whole)) as raw:
                try:
                    head = read_head(raw, file.name, reading)
                except InputError:
                    if not forgiving:
                        raise
                    head = Head(b"", None, is_plain=False)
            # Hadoop tells compression by a file's suffix, not by its bytes.
            expected = next((suffix for suffix in ("gz", "bz2") if file.name.endswith("." + suffix)), None)
            yield Peek(file.name, head.text, head.is_plain and (head.compression == expected or not is_whole))

    def _fetch(self, file: File, whole: bool) -> bytes:
        assert self.spark
        if whole:
            return bytes(self.spark.read.format("binaryFile").load(literal(file.name)).select("content").head(1)[0][0])
        lines = self.spark.read.text(literal(file.name)).select(F.col("value").cast("binary")).head(2000)
        return b"".join(bytes(line[0]) + b"\n" for line in lines)


def literal(path: str) -> str:
    """A path that Hadoop does not take for a glob."""
    return "".join("\\" + letter if letter in "\\*?[]{}" else letter for letter in path)


def list_remote(spark: SparkSession, locations: Sequence[str], options: Mapping[str, str]) -> Listing:
    filters = {name: value for name, value in options.items() if name.lower() == "pathglobfilter"}
    files = spark.read.format("binaryFile").options(recursiveFileLookup="true", **filters).load(list(locations))
    return Listing(sorted(File(unquote(path), size) for path, size in files.select("path", "length").collect()), spark)
