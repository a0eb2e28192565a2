"""The files of this machine."""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from rps_spark.errors import InputError
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import partial_name
from rps_spark.storage.permissions import PRIVATE, Umask, make_folder


class LocalFileSystem:
    """The files of this machine. New ones lack the `umask`. With `durable`, a write ends when it is on the disk."""

    is_remote = False

    def __init__(self, durable: bool = False, umask: Umask = 0) -> None:
        self._durable = durable
        self._umask = umask

    def entry(self, name: str) -> Entry | None:
        try:
            status = os.stat(name or ".")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise _unreachable(name, error) from None
        # A pipe or a device has no size that could be told.
        size = status.st_size if stat.S_ISREG(status.st_mode) else -1
        return Entry(name, size, stat.S_ISDIR(status.st_mode), self, status.st_mtime_ns // 1_000_000)

    def entries(self, folder: str) -> list[Entry]:
        try:
            names = [os.path.join(folder, name) for name in os.listdir(folder or ".")]
        except (FileNotFoundError, NotADirectoryError):
            raise
        except OSError as error:
            raise _unreachable(folder, error) from None
        entries = []
        for name in names:
            if entry := self.entry(name):
                entries.append(entry)
            elif os.path.islink(name):
                # A link to nothing stays in, so that it is refused if it is to be read.
                entries.append(Entry(name, size=1, is_folder=False, file_system=self))
        return entries

    def list_ahead(self, folders: Iterable[str]) -> None:
        pass

    def open(self, name: str) -> IO[bytes]:
        try:
            return open(name, "rb")
        except OSError as error:
            raise _unreachable(name, error) from None

    def read(self, name: str) -> bytes:
        return Path(name).read_bytes()

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        self._write(name, parts, os.replace)

    def create(self, name: str, data: bytes) -> None:
        self._write(name, [data], _link)

    def overwrite(self, name: str, data: bytes) -> None:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)

    def move(self, name: str, new_name: str) -> None:
        os.rename(name, new_name)

    def delete(self, name: str) -> None:
        Path(name).unlink(missing_ok=True)

    def delete_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(folder)

    def _write(self, name: str, parts: Iterable[bytes], publish: Callable[[Path, Path], None]) -> None:
        """Write a partial file, and `publish` it under its name."""
        target = Path(name)
        partial = Path(partial_name(name))
        try:
            make_folder(str(target.parent), self._umask)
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


def _unreachable(name: str, error: OSError) -> InputError:
    return InputError(f"{name} cannot be opened: {error.strerror}. Check the path and its permissions.")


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
