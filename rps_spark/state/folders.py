"""Folders on this machine or in an object store, with the one thing that matters here: whole writes."""

import os
import re
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from rps_spark.errors import InputError
from rps_spark.formats.paths import local_path

PARTIAL = ".partial"


class Folder(Protocol):
    location: str

    def read(self, name: str) -> bytes | None:
        """The file's contents, or None if there is no such file."""

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        """Replace the file so that readers see the old contents or the new, never a part."""

    def names(self, subfolder: str) -> list[str]:
        """What is in the subfolder; nothing if there is no such folder."""

    def delete(self, name: str) -> None: ...


Opener = Callable[[str], Folder]


def open_folder(location: str) -> Folder:
    path = local_path(location)
    return ArrowFolder(location) if path is None else LocalFolder(path)


def write_file(location: str, parts: Iterable[bytes], opener: Opener = open_folder) -> None:
    folder, name = os.path.split(location)
    opener(folder or ".").write(name, parts)


def partial_name(name: str) -> str:
    return f".{name}.{secrets.token_hex(4)}{PARTIAL}"


class LocalFolder:
    def __init__(self, path: str, durable: bool = False) -> None:
        self.location, self.path, self._durable = path, Path(path).absolute(), durable

    def read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        target = self.path / name
        partial = target.with_name(partial_name(target.name))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.writelines(parts)
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(partial, target)
            if self._durable:
                _sync_folder(target.parent)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def names(self, subfolder: str) -> list[str]:
        try:
            return os.listdir(self.path / subfolder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def delete(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    # Some mounted file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class ArrowFolder:
    """Reached through pyarrow, which finds its own credentials, such as the AWS_* variables."""

    def __init__(self, location: str) -> None:
        from pyarrow import fs

        self.location = location.rstrip("/")
        uri = re.sub("^s3[an]:", "s3:", self.location)
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        try:
            if uri.startswith("s3://") and (region or endpoint):
                # Left to itself pyarrow would ask Amazon for the bucket's region, wherever the bucket is.
                self._files = fs.S3FileSystem(region=region or "us-east-1", endpoint_override=endpoint)
                self._root = uri.removeprefix("s3://")
            else:
                self._files, self._root = fs.FileSystem.from_uri(uri)
        except ValueError as error:
            raise InputError(
                f"{location} cannot be opened without Spark ({error}). Give --master to use Spark."
            ) from None

    def read(self, name: str) -> bytes | None:
        try:
            with self._files.open_input_stream(f"{self._root}/{name}", compression=None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        data, target = b"".join(parts), f"{self._root}/{name}"
        folder, base = os.path.split(target)
        # An object appears whole when it is closed; only real folders need a rename.
        in_place = self._files.type_name in ("s3", "gcs")
        first = target if in_place else f"{folder}/{partial_name(base)}"
        if not in_place:
            self._files.create_dir(folder)
        with self._files.open_output_stream(first, compression=None) as file:
            file.write(data)
        if not in_place:
            self._files.move(first, target)

    def names(self, subfolder: str) -> list[str]:
        from pyarrow import fs

        selector = fs.FileSelector(f"{self._root}/{subfolder}", allow_not_found=True)
        return [info.base_name for info in self._files.get_file_info(selector)]

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_file(f"{self._root}/{name}")
