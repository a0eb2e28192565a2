"""What is known about the rows behind a reservoir, apart from their weight."""

from dataclasses import dataclass, field

from rps_spark.errors import InputError
from rps_spark.patterns.instances import mixed_item_types


@dataclass(frozen=True)
class Tally:
    rows: int = 0
    bad_rows: int = 0
    long_rows: int = 0
    records: int = 0
    """Rows that hold a place in the count of --batch-size: taken, bad or long."""
    language: str | None = None
    measure: str | None = None
    item_type: str | None = None
    names: dict[str, str] = field(default_factory=dict)
    """Display names of items, from @ITEM lines."""

    def __add__(self, other: "Tally") -> "Tally":
        if self.language and other.language and self.language != other.language:
            raise InputError(
                f"these rows are {other.language}, but the earlier ones were {self.language}. "
                "Keep a separate sample for each."
            )
        if self.item_type and other.item_type and self.item_type != other.item_type:
            raise mixed_item_types(self.item_type, other.item_type)
        for item, name in other.names.items():
            if self.names.get(item, name) != name:
                raise InputError(
                    f"@ITEM lines call item {item} both {self.names[item]!r} and {name!r}. "
                    "Files that are sampled together must number their items the same way."
                )
        return Tally(
            self.rows + other.rows,
            self.bad_rows + other.bad_rows,
            self.long_rows + other.long_rows,
            self.records + other.records,
            self.language or other.language,
            self.measure or other.measure,
            self.item_type or other.item_type,
            self.names | other.names if other.names else self.names,
        )
