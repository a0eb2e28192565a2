"""What a snapshot knows of its keys: each one's sample, and the segment file in which that is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rps_spark.sampling.sample import Sample


class KeyEntry(NamedTuple):
    """One key's sample as of its own latest batch. It is aged to the shared clock only when it is read.

    content: the sample, or its sketch. It is None in a snapshot whose segments have not been read yet.
    latest_step: the latest time step in which the key has a row, if there is a window.
    segment: the file that holds it, or None if it has changed since the state was stored.
    """

    content: Sample | bytes | None
    rows: int
    latest_step: float | None
    segment: str | None = None

    @staticmethod
    def of(sample: Sample) -> "KeyEntry":
        if not sample.settings.window_steps:
            return KeyEntry(sample, sample.tally.rows, None)
        steps = [*sample.window.masses.steps[-1:], *sample.window_rows.steps.steps[-1:]]
        # With neither, it has nothing in the window.
        before_window = sample.window.time - sample.settings.window_steps
        return KeyEntry(sample, sample.tally.rows, float(max(steps, default=before_window)))

    def has_expired(self, last_expired_step: float) -> bool:
        return self.latest_step is not None and self.latest_step <= last_expired_step


@dataclass(frozen=True)
class KeyIndex:
    """The keys of a state.

    segments: the files that the stored entries lie in, each with the number of keys that it was written with.
    earlier_segments: those of the snapshots before, which must last as long as these do.
    """

    entries: Mapping[str, KeyEntry] = field(default_factory=dict)
    segments: Mapping[str, int] = field(default_factory=dict)
    earlier_segments: tuple[tuple[str, ...], ...] = ()

    @property
    def has_files(self) -> bool:
        return bool(self.segments or any(self.earlier_segments))

    def as_stored(self) -> dict[str, Any]:
        numbers = {name: number for number, name in enumerate(self.segments)}
        entries = [
            [key, each.rows, each.latest_step, numbers[each.segment or ""]] for key, each in self.entries.items()
        ]
        return {"entries": entries, "segments": dict(self.segments), "earlier_segments": self.earlier_segments}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "KeyIndex":
        names = list(stored["segments"])
        entries = {key: KeyEntry(None, rows, step, names[number]) for key, rows, step, number in stored["entries"]}
        return KeyIndex(entries, stored["segments"], tuple(map(tuple, stored["earlier_segments"])))
