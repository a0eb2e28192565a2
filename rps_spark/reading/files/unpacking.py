"""A file's bytes as UTF-8, whatever compression and encoding they came in."""

import codecs
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import filetype
import pyarrow as pa
import webencodings
import xz
from filetype.types import archive

from rps_spark.errors import DamagedFile, InputError
from rps_spark.option_names import option
from rps_spark.phrases import counted

_COMPRESSIONS = (archive.Gz(), archive.Bz2(), archive.Xz(), archive.Zstd(), archive.Zip())
_BY_ARROW = {"zst": "zstd", "bz2": "bz2"}
_WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le"}
_ZIP_ENCRYPTED_FLAG = 1
_DAMAGE = (EOFError, OSError, zlib.error, xz.XZError, zipfile.BadZipFile, pa.ArrowInvalid)


def _encoding_of(start: bytes, declared: str | None) -> codecs.CodecInfo:
    """Return the encoding that a byte-order mark names, or else the declared one."""
    name = codecs.lookup(declared or "utf-8").name
    # Python's names are kept, since to a browser latin-1 is another code page.
    fallback = webencodings.Encoding(name, codecs.lookup(_WITHOUT_MARK.get(name, name)))
    return webencodings.decode(start[:3], fallback)[1].codec_info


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
        kind = filetype.match(raw.read(32), _COMPRESSIONS)
        self.compression: str | None = kind and kind.extension
        raw.seek(0)
        with self._errors():
            self._bytes = self._decompressed(raw)
            self._held = self._bytes.read(512)
        codec = _encoding_of(self._held, declared_encoding)
        self.encoding = codec.name
        self._held = self._held.removeprefix("\ufeff".encode(codec.name, "ignore"))
        # UTF-8 is passed on unchecked, so that a bad byte makes a bad row and not a bad file.
        self._decoder = None if codec.name == "utf-8" else codec.incrementaldecoder()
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
        if self.compression in _BY_ARROW:
            return pa.CompressedInputStream(pa.PythonFile(_KeptOpen(raw), "r"), _BY_ARROW[self.compression])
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


def _only_member(zipped: zipfile.ZipFile, source: str) -> IO[bytes]:
    members = [info for info in zipped.infolist() if not info.is_dir() and "__MACOSX/" not in info.filename]
    if any(info.filename == "[Content_Types].xml" for info in members):
        raise InputError(f"{source} is an Office document, not text. Save the sheet as CSV.")
    if len(members) != 1 or members[0].flag_bits & _ZIP_ENCRYPTED_FLAG:
        raise InputError(
            f"{source} is a zip of {counted(len(members), 'file')}; only one of a single, unencrypted file "
            "can be read. Unpack it and give the folder."
        )
    return zipped.open(members[0])
