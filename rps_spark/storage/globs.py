"""One INPUT as a rule that says which files it names, for a listing and for the names that a stream meets."""

import os
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

from rps_spark.storage.file_system import Entry, FileSystem, at_once
from rps_spark.storage.paths import full_name, is_hidden, is_unfinished, is_within, local_path

ANY_DEPTH = "**"
_MAGIC = re.compile(r"[*?[]|\{.*,.*\}")


@dataclass(frozen=True)
class Glob:
    """Everything within what `parts` match below `base`. A plain file or folder has no parts.

    A path is matched name by name. Its `places` are the numbers of parts that its names so far may have matched.
    """

    base: str
    parts: tuple[str, ...] = ()

    @staticmethod
    def of(location: str, file_system: FileSystem) -> "Glob":
        """Split a location at its first wildcard. A name that exists is taken as it stands, wildcards or not."""
        base = (local_path(location) or location).rstrip("/") or "/"
        parts: list[str] = []
        while _MAGIC.search(base) and not file_system.entry(base):
            base, part = os.path.split(base)
            parts.insert(0, part)
        return Glob(base, tuple(parts))

    def in_full(self) -> "Glob":
        """Return the same glob with the full name of its base."""
        return Glob(full_name(self.base or "."), self.parts)

    def takes(self, name: str) -> bool:
        """Whether a file of this full name belongs to the input. The glob must be in full too."""
        if not is_within(name, self.base):
            return False
        places = self._with_skips({0})
        for part in filter(None, name[len(self.base) :].split("/")):
            places = self._after(places, part)
        return self._is_matched(places)

    def walk(self, file_system: FileSystem) -> tuple[list[Entry], dict[str, list[Entry]]] | None:
        """Return the files, and what each folder on the way held. None if nothing has such a name."""
        root = file_system.entry(self.base)
        files: list[Entry] = []
        listed: dict[str, list[Entry]] = {}
        is_found = False
        level = [(root, self._with_skips({0}))] if root else []
        while level:
            matched = [entry for entry, places in level if self._is_matched(places)]
            is_found |= bool(matched)
            files += [entry for entry in matched if not entry.is_folder]
            folders = {entry.name: places for entry, places in level if entry.is_folder}
            file_system.list_ahead(folder for folder, places in folders.items() if self._takes_most(places))
            listed.update(zip(folders, at_once(file_system, file_system.entries, folders), strict=True))
            level = []
            for folder, places in folders.items():
                for entry in listed[folder]:
                    following = self._after(places, os.path.basename(entry.name))
                    if following:
                        level.append((entry, following))
        return (files, listed) if is_found else None

    def _is_matched(self, places: set[int]) -> bool:
        return len(self.parts) in places

    def _takes_most(self, places: set[int]) -> bool:
        """Tell whether the parts that remain below a folder leave out little but files of other names."""
        remaining = [part for part in self.parts[max(places) :] if part not in ("*", ANY_DEPTH)]
        return not remaining or (remaining == [self.parts[-1]] and remaining[0].startswith("*"))

    def _after(self, places: set[int], name: str) -> set[int]:
        """Return the places one name further down."""
        following = set()
        for place in places:
            part = self.parts[place] if place < len(self.parts) else ANY_DEPTH
            is_data = not is_hidden(name) and (not is_unfinished(name) or is_unfinished(part))
            if name == part or (part != ANY_DEPTH and is_data and _matches(name, part)):
                following.add(min(place + 1, len(self.parts)))
            elif part == ANY_DEPTH and is_data:
                following.add(place)
        return self._with_skips(following)

    def _with_skips(self, places: set[int]) -> set[int]:
        """Add the places after each ANY_DEPTH, which may stand for no folder at all."""
        for place, part in enumerate(self.parts):
            if place in places and part == ANY_DEPTH:
                places.add(place + 1)
        return places


def _matches(name: str, part: str) -> bool:
    """Match a name by the shell's wildcards, with Hadoop's `{a,b}`, `[^a]` and backslash."""
    if choice := re.search(r"(?<!\\)\{([^{}]*)\}", part):
        return any(_matches(name, part[: choice.start()] + one + part[choice.end() :]) for one in choice[1].split(","))
    return fnmatchcase(name, re.sub(r"\\(.)", r"[\1]", part.replace("[^", "[!")))
