"""A copy of the store, which may be made while the daemon writes to it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import mkstemp

from adapters.errors import InputError
from adapters.store.folder import STORE, existing_store

_LOCK_PATIENCE_S = 30.0


def back_up(folder: Path, target: Path, replace: bool = False) -> Path:
    """Copy the store as it is at one moment, and give the copy's path. `target` is a file if its
    name has a suffix, and else a folder. The copy gets its name only once it is whole and sound."""
    store = existing_store(folder)
    is_file = target.is_file() or (target.suffix and not target.is_dir())
    copy = target if is_file else target / STORE
    in_use = [Path(f"{store.resolve()}{suffix}") for suffix in ("", "-wal", "-shm")]
    if copy.resolve() in in_use or Path(f"{copy}-wal").exists():
        raise InputError(f"{copy}: this is a store in use; name another file or folder")
    if copy.exists() and not replace:
        raise InputError(f"{copy}: exists already; name another, or pass --force to replace it")
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        _write(store, copy)
    except OSError as error:
        raise InputError(f"{copy}: {error.strerror}; choose another place") from None
    except sqlite3.Error as error:
        raise InputError(f"{store}: cannot be copied to {copy}: {error}") from None
    return copy


def _write(store: Path, copy: Path) -> None:
    descriptor, draft = mkstemp(prefix=f".{copy.name}.", dir=copy.parent)
    try:
        address = f"{store.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True, timeout=_LOCK_PATIENCE_S)) as source:
            # This reads in one transaction. A backup in steps starts over at every write.
            source.execute("VACUUM INTO ?", [draft])
        with closing(sqlite3.connect(draft)) as written:
            (verdict,) = written.execute("PRAGMA quick_check").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        os.fsync(descriptor)
        Path(draft).replace(copy)
    finally:
        os.close(descriptor)
        Path(draft).unlink(missing_ok=True)
