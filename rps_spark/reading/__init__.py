"""From INPUT or a batch in Python to rows. Both engines read through this alone."""
