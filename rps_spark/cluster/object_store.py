"""Input files on S3 and its like, where each listing and each look at a missing name is a request that costs."""

import os
import threading
from collections import defaultdict
from collections.abc import Iterable

from py4j.protocol import Py4JJavaError

from rps_spark.cluster.hadoop_client import HadoopClient, python_errors
from rps_spark.cluster.hadoop_files import HadoopFileSystem
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import host_of, is_hidden

# A folder of more entries is not listed merely to look up a name in it.
_SHORT_LISTING = 1000

EntriesByName = dict[str, Entry]


class ObjectStore(HadoopFileSystem):
    """A file system that remembers what it has listed, and answers from that. It serves for one look at an input."""

    def __init__(self, client: HadoopClient, location: str) -> None:
        super().__init__(client, location)
        self._listings: dict[str, EntriesByName | None] = {}
        """What each folder holds, or None if that is too much or may not be listed."""
        self._locks = defaultdict[str, threading.Lock](threading.Lock)

    def entry(self, name: str) -> Entry | None:
        name = name.rstrip("/")
        if name == host_of(name):
            return super().entry(name)
        parent = os.path.dirname(name)
        # A parent that looks like a glob is seldom a folder, and its own parent is about to be listed anyway.
        if set(parent) & set("*?[{") and self.entry(parent) is None:
            return None
        listing = self._short_listing(parent)
        return super().entry(name) if listing is None else listing.get(name)

    def entries(self, folder: str) -> list[Entry]:
        listing = self._listings.get(folder)
        if listing is None:
            listing = {entry.name: entry for entry in super().entries(folder)}
            self._listings[folder] = listing
        return list(listing.values())

    def list_ahead(self, folders: Iterable[str]) -> None:
        """List all that lies below some folders' parent in one go, if they are most of what it holds."""
        siblings = defaultdict[str, int](int)
        for folder in folders:
            if folder not in self._listings and folder != host_of(folder):
                siblings[os.path.dirname(folder)] += 1
        for parent, count in siblings.items():
            known = (self._listings.get(parent) or {}).values()
            subfolders = [entry for entry in known if entry.is_folder and not is_hidden(os.path.basename(entry.name))]
            if count > 1 and 2 * count > len(subfolders) > 0:
                self._list_tree(parent)

    def _short_listing(self, folder: str) -> EntriesByName | None:
        with self._locks[folder]:
            if folder not in self._listings:
                self._listings[folder] = self._list_if_short(folder)
            return self._listings[folder]

    def _list_if_short(self, folder: str) -> EntriesByName | None:
        statuses = self._client.gateway.jvm.java.util.ArrayList()
        try:
            with python_errors(folder):
                remaining = self._files.listStatusIterator(self._path(folder))
                for _ in range(_SHORT_LISTING):
                    if not remaining.hasNext():
                        return {entry.name: entry for entry in self._entries(statuses.toArray(), folder)}
                    statuses.add(remaining.next())
        except FileNotFoundError:
            return {}
        except (PermissionError, Py4JJavaError):
            # A user may read a folder and not its parent.
            return None
        return None

    def _list_tree(self, root: str) -> None:
        iterators = self._client.gateway.jvm.org.apache.hadoop.util.functional.RemoteIterators
        with python_errors(root):
            statuses = iterators.toList(self._files.listFiles(self._path(root), True)).toArray()
        listings = defaultdict[str, EntriesByName](dict)
        for entry in self._entries(statuses, root):
            # Only files are listed, so each also stands for the folders above it.
            while entry.name != root:
                parent = os.path.dirname(entry.name)
                if entry.name in listings[parent]:
                    break
                listings[parent][entry.name] = entry
                entry = Entry(parent, 0, True, self)
        self._listings.update(listings)
