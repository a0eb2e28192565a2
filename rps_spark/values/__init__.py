"""Single values as files spell them: items, numbers, prices, times and lists."""
