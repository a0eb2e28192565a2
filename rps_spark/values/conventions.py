"""What must be known of a column to tell which value some of its text stands for."""

from typing import NamedTuple


class Conventions(NamedTuple):
    """How one column writes its values. `InputSchema.conventions` gives the same to every use of the column."""

    time_zone: str = "UTC"
    time_format: str | None = None
    """A strptime pattern, or the unit of numbers that are times."""
    day_order: str | None = None
    decimal: str | None = None
    unit: str | None = None
    """The currency or the percent sign that may stand beside a number."""
    reads_numbers: bool = True
    """False for codes, among which 1.0 is not 1."""
    reads_short_clocks: bool = False
    """Whether 9:30 is known to be a time of day, and no score or ratio."""
    respells_year_last: bool = True
    """False where items such as 03/04/2024 have been left as they are written, for want of a day order."""
