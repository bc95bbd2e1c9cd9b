"""Readers of other programs' formats. Each has `read(path, draft)`."""
