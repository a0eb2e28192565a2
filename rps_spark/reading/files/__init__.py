"""Find files, open them, tell their format and cut them into chunks."""
