"""The daemon: it wires the broker, the store and the clock to the cycle."""
