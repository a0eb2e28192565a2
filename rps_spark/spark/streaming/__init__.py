"""Keep a state current with Structured Streaming."""
