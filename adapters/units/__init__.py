"""The trade's units and counters, and the values that a tag can plausibly take."""
