"""What is known about the rows behind a reservoir, apart from their weight."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TypeGuard

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.rows import mixed_item_types
from rps_spark.phrases import counted

# pandas writes whole numbers as floats in a file in which one is missing.
NUMBER_TYPES = {"integer", "float", "double"}
_MOST_DOUBTS = 10


@dataclass(frozen=True)
class Tally:
    """Counts of rows, with what they have shown of their language and items. Tallies merge in any order."""

    rows: int = 0
    bad_rows: int = 0
    long_rows: int = 0
    rows_read: int = 0
    """Rows that hold a place in the count of --batch-size: taken, bad or long."""
    language: str | None = None
    measure: str | None = None
    item_type: str | None = None
    names: dict[str, str] = field(default_factory=dict)
    """Display names of items, from @ITEM lines."""
    has_utilities: bool = False
    cuts: dict[str, list[float]] = field(default_factory=dict)
    """Where a plain table's numbers were cut into ranges."""
    late_rows: int = 0
    """Those that came after the window or the watermark had passed them."""
    filtered_rows: int = 0
    """The lines that were read, and failed the condition."""
    has_dates: bool = False
    """Whether the rows' times were dates, rather than plain numbers."""
    skipped_commits: int = 0
    """The commits that deleted or updated rows of a table, and that a stream was told to pass over."""
    ignored_changes: int = 0
    """The files that changed after they were counted, where a stream was told to go on."""
    split_groups: int = 0
    """The groups whose lines came in several batches, and that a stream was told to count as a row in each."""
    earliest: float | None = None
    latest: float | None = None
    """The times of the first and the last row. The first is None in a state that began before they were recorded."""
    absent: tuple[str, ...] | None = field(default=None, compare=False)
    """The items of --exclude that none of these rows had; None if nothing was looked for. It is not stored."""
    source: str | None = field(default=None, compare=False)
    """A file that showed the language and the item type, for messages. It is not stored."""
    doubts: tuple[str, ...] = field(default=(), compare=False)
    """A few warnings that the input may not mean what it was read as. They are not stored."""

    def merge(self, other: "Tally") -> "Tally":
        if self.language and other.language and self.language != other.language:
            raise InputError(
                f"{self._beside(other)}these rows are {other.language}, but the earlier ones were {self.language}. "
                "Keep a separate sample for each."
            )
        item_type = self.item_type or other.item_type
        if self.item_type and other.item_type and self.item_type != other.item_type:
            if not {self.item_type, other.item_type} <= NUMBER_TYPES:
                raise mixed_item_types(self.item_type, other.item_type, self._beside(other))
            item_type = "double"
        if self.language and other.language:
            self.check_same_cuts(other)
        for item, name in other.names.items():
            if self.names.get(item, name) != name:
                raise InputError(
                    f"@ITEM lines call item {item} both {self.names[item]!r} and {name!r}. "
                    "Files that are sampled together must number their items the same way."
                )
        looked = [set(each.absent) for each in (self, other) if each.absent is not None]
        absent = tuple(sorted(set.intersection(*looked))) if looked else None
        firsts = [each.earliest for each in (self, other) if each.rows]
        return Tally(
            self.rows + other.rows,
            self.bad_rows + other.bad_rows,
            self.long_rows + other.long_rows,
            self.rows_read + other.rows_read,
            self.language or other.language,
            self.measure or other.measure,
            item_type,
            self.names | other.names if other.names else self.names,
            self.has_utilities or other.has_utilities,
            self.cuts or other.cuts,
            self.late_rows + other.late_rows,
            self.filtered_rows + other.filtered_rows,
            self.has_dates or other.has_dates,
            self.skipped_commits + other.skipped_commits,
            self.ignored_changes + other.ignored_changes,
            self.split_groups + other.split_groups,
            None if None in firsts else min(filter(_is_known, firsts), default=None),
            max(filter(_is_known, (self.latest, other.latest)), default=None),
            absent,
            self.source if self.language else other.source,
            tuple(sorted({*self.doubts, *other.doubts}))[:_MOST_DOUBTS],
        )

    def of_rows(self, rows: int) -> "Tally":
        """Return the tally of so many good rows of this kind."""
        return Tally(
            rows=rows,
            rows_read=rows,
            language=self.language,
            measure=self.measure,
            item_type=self.item_type,
            names=self.names,
            has_utilities=self.has_utilities,
            cuts=self.cuts,
            has_dates=self.has_dates,
            skipped_commits=self.skipped_commits,
            ignored_changes=self.ignored_changes,
            split_groups=self.split_groups,
            earliest=self.earliest,
            latest=self.latest,
            source=self.source,
        )

    def row_counts(self) -> dict[str, int]:
        """Return the counts that every summary has."""
        return {
            "rows": self.rows,
            "bad_rows": self.bad_rows,
            "long_rows": self.long_rows,
            "filtered_rows": self.filtered_rows,
        }

    def change_counts(self) -> dict[str, int]:
        """Return the counts of changes to the input that the rows do not reflect."""
        return {"skipped_commits": self.skipped_commits, "ignored_changes": self.ignored_changes}

    def change_warnings(self) -> list[str]:
        skipped = []
        if self.skipped_commits:
            skipped.append(f"{counted(self.skipped_commits, 'commit')} that deleted or updated rows")
        if self.ignored_changes:
            skipped.append(f"changes to {counted(self.ignored_changes, 'file')} that it had counted")
        if self.split_groups:
            skipped.append(f"the joining of {counted(self.split_groups, 'group')} whose lines came in several batches")
        remedy = "so its figures are not those of the input as it stands. After rps stream --rebuild they would be."
        return [f"this state has skipped {each}, {remedy}" for each in skipped]

    def input_warnings(self) -> list[str]:
        """Return the warnings that the rows may not be the input as it stands, or as it was meant."""
        return [*self.change_warnings(), *self.doubts]

    def warnings(self) -> list[str]:
        """Return all that an answer about these rows should warn of."""
        return self.input_warnings() + self.exclusion_warnings()

    def exclusion_warnings(self) -> list[str]:
        return [
            f"no row has {item!r}, which {option('exclude')} names. Spell it as it is printed."
            for item in self.absent or ()
        ]

    def check_same_cuts(self, other: "Tally") -> None:
        for name in sorted(self.cuts.keys() | other.cuts.keys()):
            if (ours := self.cuts.get(name, [])) != (theirs := other.cuts.get(name, [])):
                raise InputError(
                    f"column {name!r} was cut at {ours} on one side and at {theirs} on the other, so their ranges do "
                    f"not match. Sample both with the same {option('cuts')}; a summary lists them."
                )

    def _beside(self, other: "Tally") -> str:
        sources = dict.fromkeys(source for source in (other.source, self.source) if source)
        return " beside ".join(sources) + ": " if sources else ""


def _is_known(time: float | None) -> TypeGuard[float]:
    return time is not None


def added_up(tallies: Iterable[Tally]) -> Tally:
    """Add up the counts and the times of rows that are set side by side, and so may be of different kinds."""
    return reduce(Tally.merge, (replace(each, language=None, item_type=None, names={}) for each in tallies))
