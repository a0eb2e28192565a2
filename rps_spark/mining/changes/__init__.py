"""Judge each period by the earlier ones, and say which patterns have changed.

docs/internals/method.md has the method.
"""
