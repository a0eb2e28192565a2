"""Time and damping, the inverse-beta draw, and the reservoir with its one merge."""
