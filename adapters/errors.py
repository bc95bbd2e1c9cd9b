"""The error that every adapter raises for input that a person can mend."""


class InputError(Exception):
    """Bad input. Each line names the file or topic, the place and the cure. Exit status 2."""
