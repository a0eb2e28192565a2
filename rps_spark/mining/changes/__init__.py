"""Judge each period by the earlier ones, and say which patterns have changed. docs/method.md has the method."""
