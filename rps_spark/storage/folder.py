"""Folders on this machine or in an object store, with what matters here: whole writes, and writes that lose a race."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Protocol

from rps_spark.storage.file_system import arrow_filesystem
from rps_spark.storage.permissions import PRIVATE, Umask, make_folder

PARTIAL = ".partial"


class Folder(Protocol):
    """A place for files, which are named by paths relative to it."""

    location: str

    def read(self, name: str) -> bytes | None:
        """Return the file's contents, or None if there is no such file."""

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        """Replace the file so that readers see the old contents or the new, never a part."""

    def create(self, name: str, data: bytes) -> None:
        """Make a new file, which appears whole. Raises FileExistsError rather than replace one."""

    def overwrite(self, name: str, data: bytes) -> None:
        """Write in place, with no rename. A reader may see a part."""

    def names(self, subfolder: str) -> list[str]:
        """List what is in the subfolder, or nothing if there is no such folder."""

    def move(self, name: str, new_name: str) -> None:
        """Give a file a name that is not taken."""

    def delete(self, name: str) -> None: ...

    def delete_folder(self, subfolder: str) -> None:
        """Delete a subfolder with all that is in it, if it exists."""


Opener = Callable[[str], Folder]


def write_file(location: str, parts: Iterable[bytes], opener: Opener, umask: Umask = 0) -> None:
    """Replace a file. On a local disk it keeps its permissions, less those of the `umask`."""
    above, name = os.path.split(location)
    folder = opener(above or ".")
    (LocalFolder(folder.location, umask=umask) if isinstance(folder, LocalFolder) else folder).write(name, parts)


def partial_name(name: str) -> str:
    """Return a hidden, random name under which a file can be written until it is whole."""
    return f".{name}.{secrets.token_hex(4)}{PARTIAL}"


class LocalFolder:
    """A folder on this machine. With `durable`, a write has reached the disk when it returns."""

    def __init__(self, path: str, durable: bool = False, umask: Umask = 0) -> None:
        self.location = path
        self.path = Path(path).absolute()
        self._durable = durable
        self._umask = umask

    def read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        self._write(name, parts, os.replace)

    def create(self, name: str, data: bytes) -> None:
        self._write(name, [data], _link)

    def overwrite(self, name: str, data: bytes) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(data)

    def _write(self, name: str, parts: Iterable[bytes], publish: Callable[[Path, Path], None]) -> None:
        """Write a partial file, and `publish` it under its name."""
        target = self.path / name
        partial = target.with_name(partial_name(target.name))
        try:
            make_folder(str(target.parent), 0 if target.parent == self.path else self._umask)
            with self._new_file(partial, target) as file:
                file.writelines(parts)
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
            publish(partial, target)
            if self._durable:
                _sync_folder(target.parent)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def _new_file(self, path: Path, replaced: Path) -> IO[bytes]:
        """Open a new file, with the permissions and the group of the one that it is to replace, if that exists."""
        before = replaced.stat() if replaced.exists() else None
        mode = 0o666 & ~(PRIVATE if before or self._umask is None else self._umask)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        if before:
            umask = self._umask or 0
            try:
                os.chown(path, -1, before.st_gid)
            except OSError:
                # Another group must not get what that one had.
                umask |= stat.S_IRWXG
            # Some mounted stores have no permissions.
            with suppress(OSError):
                os.chmod(path, stat.S_IMODE(before.st_mode) & ~umask)
        return os.fdopen(descriptor, "wb")

    def move(self, name: str, new_name: str) -> None:
        os.rename(self.path / name, self.path / new_name)

    def names(self, subfolder: str) -> list[str]:
        try:
            return os.listdir(self.path / subfolder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def delete(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def delete_folder(self, subfolder: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.path / subfolder)


def _link(partial: Path, target: Path) -> None:
    """Publish a file with a link, which unlike a rename fails if the name is taken."""
    try:
        os.link(partial, target)
    except OSError as error:
        if target.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        if error.errno not in (errno.EPERM, errno.EACCES, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        # Some mounted stores have no links.
        os.rename(partial, target)


def _sync_folder(folder: Path) -> None:
    # Some mounted file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class ArrowFolder:
    """A folder in an object store, or on another file system that pyarrow can reach."""

    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/")
        self._files, self._root = arrow_filesystem(self.location)
        # An object appears whole when it is closed; only real folders need a rename.
        self._is_object_store = self._files.type_name in ("s3", "gcs")

    def read(self, name: str) -> bytes | None:
        try:
            with self._files.open_input_stream(f"{self._root}/{name}", compression=None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        data = b"".join(parts)
        if self._is_object_store:
            self.overwrite(name, data)
            return
        folder, base = os.path.split(name)
        partial = os.path.join(folder, partial_name(base))
        self.overwrite(partial, data)
        self.move(partial, name)

    def move(self, name: str, new_name: str) -> None:
        self._files.move(f"{self._root}/{name}", f"{self._root}/{new_name}")

    def create(self, name: str, data: bytes) -> None:
        # pyarrow has no conditional write, so this looks first.
        if self._files.get_file_info(f"{self._root}/{name}").is_file:
            raise FileExistsError(name)
        self.write(name, [data])

    def overwrite(self, name: str, data: bytes) -> None:
        if not self._is_object_store:
            self._files.create_dir(os.path.dirname(f"{self._root}/{name}"))
        with self._files.open_output_stream(f"{self._root}/{name}", compression=None) as file:
            file.write(data)

    def names(self, subfolder: str) -> list[str]:
        from pyarrow import fs

        selector = fs.FileSelector(f"{self._root}/{subfolder}", allow_not_found=True)
        return [info.base_name for info in self._files.get_file_info(selector)]

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_file(f"{self._root}/{name}")

    def delete_folder(self, subfolder: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_dir(f"{self._root}/{subfolder}")
