"""The state of the pipes, from a replay of the history that the sensors keep honest."""
