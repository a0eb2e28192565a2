"""Small parts that many messages share."""


def counted(number: float, thing: str, things: str | None = None) -> str:
    """Write a number with its noun. `things` is a plural that is not made by adding an s.

    >>> counted(1, "row"), counted(12000, "row"), counted(0, "batch", "batches")
    ('1 row', '12,000 rows', '0 batches')
    """
    digits = f"{number:,.12g}"
    return f"{digits} {thing if digits == '1' else things or thing + 's'}"


def placed(cause: str, *place: str) -> str:
    """Put before a cause those parts of its place that are known.

    >>> placed("it is empty", "a.csv", "line 2"), placed("it is empty", "")
    ('a.csv, line 2: it is empty', 'it is empty')
    """
    known = ", ".join(part for part in place if part)
    return f"{known}: {cause}" if known else cause
