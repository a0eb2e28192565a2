"""A file's bytes as UTF-8, whatever compression and encoding they came in."""

import codecs
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import pyarrow as pa
import xz

from rps_spark.errors import DamagedFile, InputError
from rps_spark.option_names import option
from rps_spark.phrases import counted

_COMPRESSIONS = {
    b"\x1f\x8b": "gz",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    **{b"BZh%d%s" % (level, block): "bz2" for level in range(1, 10) for block in (b"1AY&SY", b"\x17rE8P\x90")},
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ZIP_ENCRYPTED_FLAG = 1
_DAMAGE = (EOFError, OSError, zlib.error, xz.XZError, zipfile.BadZipFile, pa.ArrowInvalid)


def compression_of(start: bytes) -> str | None:
    """Name the compression that a file's first bytes show, if any."""
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None)


def encoding_of(start: bytes, declared: str | None) -> str:
    """Return the encoding that a file's first bytes show, or else the declared one. A code page never shows."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    sample = start[:512]
    even_nuls = sample[0::2].count(0)
    odd_nuls = sample[1::2].count(0)
    if max(even_nuls, odd_nuls) > max(len(sample) / 4, 1) and min(even_nuls, odd_nuls) == 0:
        return "utf-16-be" if even_nuls else "utf-16-le"
    name = codecs.lookup(declared or "utf-8").name
    # Declared UTF-16 with neither a mark nor NULs is a UTF-8 file among UTF-16 ones.
    return "utf-8" if name in ("utf-8-sig", "utf-16", "utf-32") else name


class _KeptOpen(NamedTuple):
    """A file that ignores `close`. pyarrow closes what it wraps, and a file may be read a second time."""

    raw: IO[bytes]
    closed: bool = False

    def read(self, size: int) -> bytes:
        return self.raw.read(size)

    def close(self) -> None:
        pass


class Utf8Stream:
    """A seekable binary file, read as UTF-8. `compression` and `encoding` tell what it was."""

    def __init__(self, raw: IO[bytes], source: str, declared_encoding: str | None) -> None:
        self._source = source
        raw.seek(0)
        self.compression = compression_of(raw.read(10))
        raw.seek(0)
        with self._errors():
            self._bytes = self._decompressed(raw)
            self._held = self._bytes.read(512)
        self.encoding = encoding_of(self._held, declared_encoding)
        self._decoder = None if self.encoding == "utf-8" else codecs.getincrementaldecoder(self.encoding)()
        if self._decoder is None:
            self._held = self._held.removeprefix(codecs.BOM_UTF8)
        self._rewinds = self._decoder is None and self.compression is None
        self._returned = b""

    def put_back(self, data: bytes) -> None:
        """Have the end of what was last read come again."""
        if self._rewinds:
            # Joining it to the next read would copy that read.
            self._bytes.seek(-len(data), os.SEEK_CUR)
        else:
            self._returned = data + self._returned

    def is_at_end(self) -> bool:
        more = self.read(1)
        self.put_back(more)
        return not more

    def read(self, size: int) -> bytes:
        """Read about `size` bytes, and none only at the end."""
        data = self._returned + self._read(size)
        self._returned = b""
        return data

    def _read(self, size: int) -> bytes:
        with self._errors():
            data = self._bytes.read(size)
            if self._held:
                data = self._held + data
                self._held = b""
            if self._decoder is None:
                return data
            decoded = self._decoder.decode(data, final=not data).encode()
            # The bytes may have been only a part of one character.
            return self._read(size) if data and not decoded else decoded

    def _decompressed(self, raw: IO[bytes]) -> Any:
        if self.compression == "zip":
            return _only_member(zipfile.ZipFile(raw), self._source)
        # Python's bz2 and lzma would end in silence at a later stream that starts badly, or at xz's padding.
        if self.compression in ("zstd", "bz2"):
            return pa.CompressedInputStream(pa.PythonFile(_KeptOpen(raw), "r"), self.compression)
        openers: dict[str | None, Any] = {"gz": gzip.open, "xz": xz.open}
        return openers[self.compression](raw) if self.compression else raw

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the errors of decoders and decompressors into ones that name the file and the remedy."""
        try:
            yield
        except UnicodeError as error:
            raise InputError(
                f"{self._source} is not valid {self.encoding} ({error}). Name its encoding with {option('encoding')}."
            ) from None
        except _DAMAGE as error:
            if not self.compression:
                raise
            raise DamagedFile(
                f"{self._source} is a damaged or incomplete {self.compression} file ({error}). Get a whole copy of it."
            ) from None


def _only_member(archive: zipfile.ZipFile, source: str) -> IO[bytes]:
    members = [info for info in archive.infolist() if not info.is_dir() and "__MACOSX/" not in info.filename]
    if any(info.filename == "[Content_Types].xml" for info in members):
        raise InputError(f"{source} is an Office document, not text. Save the sheet as CSV.")
    if len(members) != 1 or members[0].flag_bits & _ZIP_ENCRYPTED_FLAG:
        raise InputError(
            f"{source} is a zip of {counted(len(members), 'file')}; only one of a single, unencrypted file "
            "can be read. Unpack it and give the folder."
        )
    return archive.open(members[0])
