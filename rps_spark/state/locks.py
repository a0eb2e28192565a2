"""Keep a second writer away from a state, in a way that a killed writer does not outlive.

Snapshots fence writers by themselves. A lock refuses the second one earlier, before it has touched Spark's checkpoint.
"""

import errno
import json
import secrets
import threading
import time
from contextlib import suppress

from rps_spark.errors import StateError, log
from rps_spark.option_names import option
from rps_spark.storage.folder import Folder

LOCK_FILE = "lock"
LEASE_FILE = "lease.json"
HEARTBEAT_SECONDS = 3.0
SILENCE_SECONDS = 15.0


def acquire(folder: Folder) -> "FileLock | Lease":
    if folder.path:
        try:
            return FileLock(folder)
        except ImportError:
            pass
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
    return Lease(folder)


def in_use(folder: Folder) -> StateError:
    return StateError(
        f"{folder.location} is in use by another writer. Stop that job first, or use another {option('state')}."
    )


class FileLock:
    """A lock on a local file. The kernel lets go of it when its process ends, however that happens."""

    def __init__(self, folder: Folder) -> None:
        import fcntl

        assert folder.path
        folder.path.mkdir(parents=True, exist_ok=True)
        self._file = (folder.path / LOCK_FILE).open("ab")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._file.close()
            raise in_use(folder) if isinstance(error, BlockingIOError) else error from None

    def release(self) -> None:
        self._file.close()


class Lease:
    """A lock for stores that have none: a file that its holder keeps rewriting. It compares no clocks."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._token = secrets.token_hex(16)
        self._beats = 0
        self._released = threading.Event()
        self._busy = threading.Lock()
        self._wait_for_silence()
        self._beat()
        # Of two that start together, the later write wins and the other finds out here.
        time.sleep(HEARTBEAT_SECONDS / 3)
        self.check()
        threading.Thread(target=self._keep_beating, daemon=True).start()

    def check(self) -> None:
        with self._busy:
            if not self._is_ours():
                raise in_use(self._folder)

    def release(self) -> None:
        self._released.set()
        # A lease that cannot be removed falls silent, which is as good.
        with self._busy, suppress(Exception):
            if self._is_ours():
                self._folder.delete(LEASE_FILE)

    def _is_ours(self) -> bool:
        return self._token.encode() in (self._folder.read(LEASE_FILE) or b"")

    def _wait_for_silence(self) -> None:
        first = self._folder.read(LEASE_FILE)
        if first is None:
            return
        log.info(
            "%s has a lease; waiting %d s to see whether its writer is alive", self._folder.location, SILENCE_SECONDS
        )
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 3)
            latest = self._folder.read(LEASE_FILE)
            if latest is None:
                return
            if latest != first:
                raise in_use(self._folder)

    def _beat(self) -> None:
        self._beats += 1
        self._folder.overwrite(LEASE_FILE, json.dumps({"token": self._token, "beat": self._beats}).encode())

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            # A beat that fails is tried again.
            with self._busy, suppress(Exception):
                if not self._released.is_set() and self._is_ours():
                    self._beat()
