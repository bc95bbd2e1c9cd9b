"""The state folder: one writer at a time, and a place for a damaged store."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from adapters.errors import InputError

STORE = "store.sqlite"


def existing_store(folder: Path) -> Path:
    if not (folder / STORE).exists():
        raise InputError(f"{folder}: there is no store; give the daemon's --state-dir")
    return folder / STORE


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The kernel frees the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; choose another --state-dir") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another daemon is running on this state folder; stop it first"
            ) from None
        yield


def set_aside(folder: Path) -> Path:
    """Move the store to a name that nothing else has, and return that."""
    names = (folder / f"damaged-{number}.sqlite" for number in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        if (path := folder / f"{STORE}{suffix}").exists():
            path.rename(f"{aside}{suffix}")
    return aside
