"""The language of sequences, with and without a limit on gaps."""
