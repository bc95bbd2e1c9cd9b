"""`ies-dispatch backup`."""

import sqlite3
import threading
from contextlib import closing

import pytest

from adapters.cli import main
from tests.support.daemon import NOON, STEP


def back_up(folder, target, *flags):
    return main(["backup", "--state-dir", str(folder), str(target), *flags])


def test_a_daemon_resumes_from_the_backup_of_a_running_one(start, site, tmp_path, capsys):
    daemon = start()
    site.order("control/peaker", action="fix", value=12)
    site.step(NOON)
    assert back_up(tmp_path / "state", tmp_path / "copy") == 0
    assert site.step(NOON + STEP)["quality"] == "optimal"
    assert daemon.metric("store_errors_total") == 0
    daemon.stop()

    assert main(["replay", "--state-dir", str(tmp_path / "copy")]) == 0
    assert capsys.readouterr().out.count("optimal") == 1
    start("copy")
    site.step(NOON + STEP)
    assert site.setpoint("peaker")["value"] == pytest.approx(12)


@pytest.fixture
def ledger(tmp_path):
    """A store of 20 MB, whose column `amount` adds up to zero after every transaction."""
    (tmp_path / "state").mkdir()
    path = tmp_path / "state" / "store.sqlite"
    with closing(sqlite3.connect(path, check_same_thread=False)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE ledger (amount, filler)")
        with db:
            db.executemany("INSERT INTO ledger VALUES (0, randomblob(20000))", [()] * 1000)
        yield db


def test_the_copy_is_of_one_moment_however_busy_the_writer(ledger, tmp_path):
    has_written, done = threading.Event(), threading.Event()

    def write():
        while not done.is_set():
            with ledger:
                ledger.execute("UPDATE ledger SET amount = amount + 1 WHERE rowid = 1")
                ledger.execute("UPDATE ledger SET amount = amount - 1 WHERE rowid = 1000")
            has_written.set()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        has_written.wait(60)
        assert back_up(tmp_path / "state", tmp_path / "it's monday.sqlite") == 0
    finally:
        done.set()
        writer.join()
    with closing(sqlite3.connect(tmp_path / "it's monday.sqlite")) as copy:
        query = "SELECT count(*), sum(amount), max(amount) > 0 FROM ledger"
        assert copy.execute(query).fetchone() == (1000, 0, 1)


def test_nothing_is_overwritten_unasked_or_by_a_bad_copy(ledger, tmp_path, capsys):
    state, old = tmp_path / "state", tmp_path / "copies" / "old.sqlite"
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / "store.sqlite").write_bytes(b"no database" * 1000)
    old.parent.mkdir()
    old.write_text("last week's")
    for words, complaint in [
        ((state, old), "--force"),
        ((state, state, "--force"), "a store in use"),
        ((tmp_path / "damaged", old, "--force"), "not a database"),
        ((tmp_path / "nowhere", old), "there is no store"),
        ((state, old / "below"), "choose another place"),
    ]:
        assert back_up(*words) == 2
        assert complaint in capsys.readouterr().err
    assert [file.read_text() for file in old.parent.iterdir()] == ["last week's"]
    assert back_up(state, old, "--force") == 0
    assert old.read_bytes().startswith(b"SQLite format 3")
