"""What has changed in the rows that a state has counted, and whether reading them again can put the state right."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.phrases import counted
from rps_spark.spark.streaming.readers import Reader
from rps_spark.state.file_changes import FileChange
from rps_spark.state.snapshot import Snapshot

Bounds = list[tuple[Any, Any]]
"""The lowest and the highest value of the time column in each of some files, as a table's log has them."""


class TableChange(NamedTuple):
    """The commits to a table since a state's version, of which some did more than append."""

    cause: str
    version: int | None
    """The table's version now, or None if it has none."""
    bounds: Bounds | None = None
    """Of all the files that those commits added, removed or deleted rows from. None if they are not known."""


class InputChanged(StateError):
    """Rows that were counted are no longer in the input as they were."""

    def __init__(self, change: TableChange | Sequence[FileChange], refusal: str | None) -> None:
        """With no `refusal`, a rebuild puts it right."""
        self.change = change
        self.is_refused = refusal is not None
        self.cause = change.cause if isinstance(change, TableChange) else _cause_of(change)
        super().__init__(f"{self.cause}. {refusal or 'Run again, and the state is rebuilt.'}")


def _cause_of(changes: Sequence[FileChange]) -> str:
    others = len({change.name for change in changes}) - 1
    return changes[0].cause + (f", and {counted(others, 'more file has', 'more files have')} changed" if others else "")


def why_no_rebuild(state: Snapshot, reader: Reader | None, on_change: str) -> str | None:
    """Say why a run does not put a state right by itself, and what can be done. `reader` is None for a user's frame."""
    settings = state.sample.settings
    if reason := why_unreadable(state, reader):
        return f"{reason}. Use a new {option('state')}, which takes the input as it stands."
    if on_change != "rebuild":
        reason = f"Under {option('on_change', on_change)} nothing is read again"
    elif (settings.ages or settings.period) and not state.schema.timing.time_col:
        reason = f"Without {option('time_col')}, the rows' time steps came from their arrival, and would be lost"
    elif state.taken.has_other_rows or state.sample.tally.ignored_changes or (reader and reader.has_own_start):
        reason = "The state's rows are not just those of this input, so a rebuild would lose or add some"
    else:
        return None
    return f"{reason}. Run once with {option('rebuild', True)}, which takes the input as it stands."


def why_unreadable(state: Snapshot, reader: Reader | None) -> str | None:
    """Say why not even --rebuild can read a state's input again."""
    if state.model is not None:
        return "A classifier cannot unlearn rows"
    if reader is None:
        return "A DataFrame cannot be read again, as a path or a table: can"
    if reader.format == "files" and reader.folder:
        return "Spark itself reads the files of a catalog's table, so only a stream of its folder can be rebuilt"
    if reader.format not in ("files", "delta", "iceberg") or reader.is_change_feed:
        return "Only files, Delta tables and Iceberg tables can be read again as they stand"
    return None


def or_ignore() -> str:
    return (
        f"Or give {option('on_change', 'ignore')}, which keeps all that was counted, adds what is new as rows of its "
        "own, and reads nothing again."
    )
