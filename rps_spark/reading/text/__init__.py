"""Parse chunks of text: the line formats, CSV and JSON."""
