"""What a snapshot knows of its keys or periods: each one's sketch, or the segment file in which that is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class KeyEntry(NamedTuple):
    """One key's sample as of its own latest batch. It is aged to the shared clock only when it is read.

    content: its sketch, or None unless that has been read from its segment.
    latest_step: the latest time step in which the key has a row, if there is a window.
    segment: the file that holds it, or None if it has changed since the state was stored.
    size: its bytes in that file, or 0 if an earlier release has written it.
    """

    content: bytes | None
    rows: int
    latest_step: float | None = None
    segment: str | None = None
    size: int = 0

    def has_expired(self, last_expired_step: float) -> bool:
        return self.latest_step is not None and self.latest_step <= last_expired_step


@dataclass(frozen=True)
class KeyIndex:
    """The entries of a state's keys, or of its periods.

    segments: the files that the stored entries lie in, each with the bytes of the entries that it was written with.
    earlier_segments: those of the snapshots before, which must last as long as these do.
    """

    entries: Mapping[str, KeyEntry] = field(default_factory=dict)
    segments: Mapping[str, int] = field(default_factory=dict)
    earlier_segments: tuple[tuple[str, ...], ...] = ()

    @property
    def has_files(self) -> bool:
        return bool(self.segments or any(self.earlier_segments))

    def content(self, name: str) -> bytes:
        content = self.entries[name].content
        assert content is not None, "its segment has not been read"
        return content

    def updated(self, entries: Mapping[str, KeyEntry]) -> "KeyIndex":
        return replace(self, entries={**self.entries, **entries})

    def only(self, stays: Callable[[str], bool]) -> "KeyIndex":
        return replace(self, entries={name: entry for name, entry in self.entries.items() if stays(name)})

    def without_contents(self) -> "KeyIndex":
        """Let go of the sketches, which must all be stored."""
        return self.updated({name: each._replace(content=None) for name, each in self.entries.items() if each.content})

    def as_stored(self) -> dict[str, Any]:
        numbers = {name: number for number, name in enumerate(self.segments)}
        entries = [
            [key, each.rows, each.latest_step, numbers[each.segment or ""], each.size]
            for key, each in self.entries.items()
        ]
        return {"entries": entries, "segments": dict(self.segments), "earlier_segments": self.earlier_segments}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "KeyIndex":
        names = list(stored["segments"])
        entries = {
            key: KeyEntry(None, rows, step, names[number], *size)
            for key, rows, step, number, *size in stored["entries"]
        }
        return KeyIndex(entries, stored["segments"], tuple(map(tuple, stored["earlier_segments"])))
