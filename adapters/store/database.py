"""The SQLite store. Samples are a journal of packed batches, which a checkpoint replaces."""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from adapters.errors import InputError
from adapters.store.folder import STORE, existing_store
from adapters.store.packing import pack, pack_rows, unpack, unpack_rows
from adapters.store.records import Batch, Cycle, Event, Listed, Result, Saved, Standing
from dispatcher.case import Case
from dispatcher.inputs.staircase import Staircase
from dispatcher.snapshot import Snapshot

MIGRATIONS = (
    """
    CREATE TABLE site (name TEXT NOT NULL, standing BLOB);
    CREATE TABLE samples (batch INTEGER PRIMARY KEY, rows BLOB NOT NULL);
    CREATE TABLE forecasts (tag TEXT PRIMARY KEY, staircase BLOB NOT NULL);
    CREATE TABLE cases (hash TEXT PRIMARY KEY, model BLOB NOT NULL);
    CREATE TABLE cycles (
        number INTEGER PRIMARY KEY AUTOINCREMENT, start_s REAL NOT NULL, trigger TEXT NOT NULL,
        quality TEXT NOT NULL, cost REAL, seconds REAL NOT NULL, reason TEXT,
        case_hash TEXT NOT NULL, snapshot BLOB NOT NULL, result BLOB NOT NULL);
    CREATE INDEX cycles_by_start ON cycles (start_s, case_hash);
    CREATE TABLE orders (
        number INTEGER PRIMARY KEY, time_s REAL NOT NULL, topic TEXT NOT NULL,
        payload TEXT NOT NULL, refusal TEXT);
    """,
    # The tables stay. Their blobs are packed in a way that release 0.1.0 would take for damage.
    "",
)
"""Each script takes the schema one version on. Append; never edit one that has been released."""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_MOST_ORDERS = 20_000
_PAGE_BYTES = 16_384
"""For a new store. Each page is a write of its own, and a city's cycle has some megabytes."""
_GOOD = "quality IN ('optimal', 'relaxed')"


class StoreUnavailableError(InputError):
    """The store is locked, or its disk is full or failing. It may come back."""


class StoreDamagedError(InputError):
    """The store cannot be trusted."""


class Store:
    """A site's store. Read only, unless `site` is given; then hold `folder.locked`."""

    def __init__(self, folder: Path, site: str | None = None) -> None:
        self.path = folder / STORE if site else existing_store(folder)
        self._case: tuple[Case, str, bytes] | None = None
        with self._explained():
            address = f"{self.path.resolve().as_uri()}?mode={'rwc' if site else 'ro'}"
            self._db = sqlite3.connect(address, uri=True, timeout=0.25, isolation_level=None)
        try:
            with self._explained():
                self._prepare(site)
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def standing(self) -> Standing:
        with self._reading():
            (blob,) = self._db.execute("SELECT standing FROM site").fetchone()
            return unpack(Standing, blob) if blob else Standing()

    def load(self) -> Saved:
        with self._reading():
            samples = self._db.execute("SELECT rows FROM samples ORDER BY batch").fetchall()
            forecasts = self._db.execute("SELECT tag, staircase FROM forecasts").fetchall()
            return Saved(
                self.standing(),
                [unpack_rows(blob) for (blob,) in samples],
                {tag: unpack(Staircase, blob) for tag, blob in forecasts},
                self._newest("1"),
                self._newest(_GOOD),
            )

    def write(self, batch: Batch) -> None:
        with self._transaction() as db:
            if batch.replaces_samples:
                db.execute("DELETE FROM samples")
            for rows in batch.samples:
                db.execute("INSERT INTO samples (rows) VALUES (?)", [pack_rows(rows)])
            forecasts = [(tag, pack(each)) for tag, each in batch.forecasts.items()]
            db.executemany("REPLACE INTO forecasts VALUES (?, ?)", forecasts)
            if batch.standing:
                db.execute("UPDATE site SET standing = ?", [pack(batch.standing)])
            for event in batch.events:
                row = event.time.timestamp(), event.topic, event.payload, event.refusal
                new = db.execute("INSERT INTO orders VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
                db.execute("DELETE FROM orders WHERE number <= ? - ?", [new, _MOST_ORDERS])
            for cycle in batch.cycles:
                self._insert(cycle)

    def prune(self, keep_s: float, most_bytes: float) -> None:
        """Drop the oldest cycles. The last good one stays, and one leap of the clock drops none."""
        with self._transaction() as db:
            query = f"SELECT number, start_s FROM cycles WHERE {_GOOD} ORDER BY 1 DESC LIMIT 1"
            good, good_s = db.execute(query).fetchone() or (0, None)
            recent = db.execute("SELECT start_s FROM cycles ORDER BY number DESC LIMIT 2")
            now_s = min([start_s for (start_s,) in recent] + [good_s] * bool(good), default=0)
            db.execute("DELETE FROM cycles WHERE start_s < ?", [now_s - keep_s])
            oldest = "SELECT min(number) FROM cycles WHERE number != ?"
            drop = f"DELETE FROM cycles WHERE number = ({oldest})"
            while self.used_bytes() > most_bytes and db.execute(drop, [good]).rowcount:
                pass
            db.execute("DELETE FROM cases WHERE hash NOT IN (SELECT case_hash FROM cycles)")

    def used_bytes(self) -> int:
        with self._explained():
            pages, free, size = (
                self._db.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "freelist_count", "page_size")
            )
        return int((pages - free) * size)

    def cycles(self) -> list[Listed]:
        columns = "number, start_s, trigger, quality, cost, seconds, reason"
        with self._explained():
            rows = self._db.execute(f"SELECT {columns} FROM cycles ORDER BY number").fetchall()
        return [Listed(row[0], datetime.fromtimestamp(row[1], UTC), *row[2:]) for row in rows]

    def cycle(self, number: int) -> Cycle | None:
        with self._reading():
            return self._newest(f"number = {number:d}")

    def snapshots(self, numbers: Iterable[int]) -> Iterator[Snapshot]:
        """Those of these cycles that are still stored. No read outlasts one of them."""
        cases: dict[str, Case] = {}
        query = "SELECT hash, model, snapshot FROM cycles JOIN cases ON hash = case_hash"
        for number in numbers:
            with self._reading():
                rows = self._db.execute(f"{query} WHERE number = ?", [number]).fetchall()
            for digest, model, blob in rows:
                with self._reading():
                    if digest not in cases:
                        cases[digest] = unpack(Case, model)
                    snapshot = unpack(Snapshot, blob, case=cases[digest])
                yield snapshot

    def orders(self) -> list[Event]:
        query = "SELECT time_s, topic, payload, refusal FROM orders ORDER BY number"
        with self._explained():
            return [
                Event(time=datetime.fromtimestamp(s, UTC), topic=topic, payload=text, refusal=why)
                for s, topic, text, why in self._db.execute(query)
            ]

    def _prepare(self, site: str | None) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self.path}: a newer ies-dispatch wrote this store (version {version}); "
                "upgrade, or choose another --state-dir"
            )
        if site is None:
            if version < 1 or any(MIGRATIONS[version:]):
                raise InputError(f"{self.path}: start the daemon once, to upgrade this store")
            return
        self._db.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = WAL;"
            "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;"
        )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        owner = self._db.execute("SELECT name FROM site").fetchone()
        if owner is None:
            self._db.execute("INSERT INTO site (name) VALUES (?)", [site])
        elif owner[0] != site:
            raise InputError(
                f"{self.path}: this is the store of site {owner[0]!r}, not of {site!r}; "
                "give each site its own --state-dir"
            )

    def _insert(self, cycle: Cycle) -> None:
        snapshot, result = cycle.snapshot, cycle.result
        if self._case is None or self._case[0] is not snapshot.case:
            blob = pack(snapshot.case)
            self._case = snapshot.case, hashlib.sha256(blob).hexdigest(), blob
        self._db.execute("INSERT OR IGNORE INTO cases VALUES (?, ?)", self._case[1:])
        brief = result.quality, result.plan and result.plan.cost, result.seconds, result.reason
        whole = self._case[1], pack(snapshot, without="case"), pack(result)
        self._db.execute(
            "INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [snapshot.start.timestamp(), result.trigger, *brief, *whole],
        )

    def _newest(self, condition: str) -> Cycle | None:
        row = self._db.execute(
            "SELECT model, snapshot, result FROM cycles JOIN cases ON hash = case_hash "
            f"WHERE number = (SELECT max(number) FROM cycles WHERE {condition})"
        ).fetchone()
        if row is None:
            return None
        return Cycle(unpack(Snapshot, row[1], case=unpack(Case, row[0])), unpack(Result, row[2]))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            kind = StoreDamagedError if code in _DAMAGE else StoreUnavailableError
            raise kind(f"{self.path}: {error}") from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with self._explained():
                yield
        except (ValueError, TypeError) as error:
            raise StoreDamagedError(f"{self.path}: a record cannot be read: {error}") from error
