"""Resuming from the store, its failures, and `replay`."""

import csv
import math
import re
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from adapters.cli import main
from adapters.errors import InputError
from adapters.store import database
from adapters.store.database import Store
from adapters.store.packing import pack, unpack
from adapters.store.records import Batch, Cycle, Result
from dispatcher.memory import Memory
from dispatcher.mpc.cycle import run_cycle
from dispatcher.snapshot import Snapshot
from tests.support.daemon import NOON, STEADY, STEP, town
from tests.support.mosquitto import wait_until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "store.sqlite"


def stored(path):
    with closing(Store(path.parent)) as store:
        return store.cycles()


def test_a_restart_resumes_with_history_forecasts_and_memory(start, site):
    daemon = start()
    site.backfill()
    site.send("forecast/homes.power", {"start": NOON.isoformat(), "step": 7200, "values": [58, 59]})
    site.step(NOON)
    site.step(NOON + STEP)
    daemon.stop()
    restarted = start()
    site.tick(NOON + STEP)
    before, after = daemon.worker.snapshots[-1], restarted.worker.snapshots[0]
    assert after.memory
    assert after.model_dump_json() == before.model_dump_json()


def test_a_locked_store_stops_nothing_and_is_caught_up(start, site, path):
    daemon = start()
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert site.step(NOON)["quality"] == "optimal"
        assert not site.order("control/peaker", action="derate", value=90)["stored"]
        assert daemon.metric("store_healthy") == 0
    site.step(NOON + STEP)
    assert daemon.metric("store_healthy") == 1
    daemon.stop()

    worker = start().worker
    site.step(NOON + 2 * STEP)
    assert len(stored(path)) == 3
    assert worker.snapshots[0].history["homes.power"][-2:].tolist() == [60, 60]
    assert worker.snapshots[0].controls


def test_a_store_locked_at_the_start_is_read_when_it_is_free(start, site, path):
    daemon = start()
    site.backfill()
    site.order("control/peaker", action="derate", value=90)
    daemon.stop()
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        worker = start().worker
        assert site.step(NOON)["quality"] == "optimal"
    site.order("switch/north", in_service=False)
    site.tick(NOON)
    assert worker.snapshots[-1].history["homes.power"].tolist() == [60] * 8
    assert worker.snapshots[-1].controls


def test_a_full_disk_stops_nothing(start, site, path):
    daemon = start()
    recorder = daemon.daemon.recorder

    def allow(pages):
        pragma = f"PRAGMA max_page_count = {pages}"
        daemon.call(recorder._in_thread(lambda: recorder._store._db.execute(pragma).fetchall()))

    allow(1)
    assert [site.step(NOON + n * STEP)["quality"] for n in range(12)] == ["optimal"] * 12
    assert daemon.metric("store_errors_total", kind="unavailable") > 0
    allow(10**6)
    site.step(NOON + 12 * STEP)
    assert len(stored(path)) == 13


@pytest.mark.parametrize("damage", ["header", "truncated", "record"])
def test_a_damaged_store_is_set_aside_untouched(start, site, path, damage):
    daemon = start()
    site.step(NOON)
    site.order("control/peaker", action="derate", value=90)
    daemon.stop()
    if damage == "record":
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE cycles SET result = substr(result, 1, 40)")
    else:
        whole = path.read_bytes()
        path.write_bytes(b"x" * 100 + whole[100:] if damage == "header" else whole[:9000])
    damaged = path.read_bytes()
    (path.parent / "damaged-1.sqlite").write_text("an earlier one")

    daemon = start()
    assert site.step(NOON + STEP)["quality"] == "optimal"
    assert (path.parent / "damaged-1.sqlite").read_text() == "an earlier one"
    assert (path.parent / "damaged-2.sqlite").read_bytes() == damaged
    assert daemon.metric("store_errors_total", kind="damaged") == 1
    assert len(stored(path)) == 1
    assert daemon.metric("controls") == (damage == "record")


def test_a_disk_that_hangs_is_waited_for_once(start, site, monkeypatch):
    monkeypatch.setattr("adapters.daemon.recorder._PATIENCE_S", 0.2)
    daemon, disk = start(), threading.Event()
    daemon.daemon.recorder._thread.submit(disk.wait, 60)
    assert [site.step(NOON + n * STEP)["quality"] for n in range(3)] == ["optimal"] * 3
    assert daemon.metric("store_errors_total", kind="slow") == 1
    disk.set()
    wait_until(lambda: daemon.metric("store_healthy"))


def test_nan_and_infinity_survive_storage():
    memory = Memory(
        start=NOON, step_s=900, tightening={"variances": {"a": math.inf, "b": math.nan}}
    )
    assert repr(unpack(Memory, pack(memory)).tightening.variances) == "{'a': inf, 'b': nan}"


def test_a_store_is_migrated_and_a_newer_or_foreign_one_refused(tmp_path, monkeypatch):
    Store(tmp_path, "town").close()
    with pytest.raises(InputError, match="store of site 'town'"):
        Store(tmp_path, "village")
    with monkeypatch.context() as patch:
        patch.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, "CREATE TABLE later (x);"))
        with closing(Store(tmp_path, "town")) as store:
            assert store._db.execute("SELECT * FROM later").fetchall() == []
    with pytest.raises(InputError, match="a newer ies-dispatch"):
        Store(tmp_path, "town")


def test_old_cycles_are_pruned_by_age_and_by_size(tmp_path):
    snapshot = Snapshot(case=town(), start=NOON, latest=STEADY)
    result = Result(trigger="tick", now=NOON, outcome=run_cycle(snapshot))
    with closing(Store(tmp_path, "town")) as store:

        def add(*steps):
            moved = [snapshot.model_copy(update={"start": NOON + n * STEP}) for n in steps]
            store.write(Batch(cycles=[Cycle(each, result) for each in moved]))

        add(*range(100), 10**6)
        store.prune(59 * 900, 1e9)
        assert len(store.cycles()) == 61
        half = store.used_bytes() / 2
        store.prune(1e9, half)
        assert store.used_bytes() <= half
        store.prune(1, 1)
        assert [each.number for each in store.cycles()] == [101]
        assert store.load().last_good.result.model_dump_json() == result.model_dump_json()


def test_replay_lists_explains_solves_again_and_exports(start, site, path, capsys, tmp_path):
    def replay(*words, status=0):
        assert main(["replay", "--state-dir", str(path.parent), *map(str, words)]) == status
        return "".join(capsys.readouterr())

    def table(name):
        with (tmp_path / name).open() as file:
            return list(csv.DictReader(file))

    power = town().power.model_dump()
    power["lines"][0]["max_mw"] = 25.5
    daemon = start(case=town(power=power))
    site.tick(NOON - STEP)
    site.step(NOON)
    site.order("control/coal", action="derate", value=52, by="=desk")
    site.step(NOON + STEP)

    assert [line.split()[3] for line in replay().splitlines()[1:]] == ["none", *["optimal"] * 2]
    assert (
        len(replay("--since", NOON.isoformat(), "--until", "2026-01-05T12:15Z").splitlines()) == 2
    )
    assert "control/coal" in replay("--orders")
    text = replay("last", "--csv", tmp_path / "one")
    assert text.splitlines()[0] == replay("2026-01-05T13:20+01:00", "--no-solve").splitlines()[0]
    assert "the same setpoints" in text
    assert "derate" in text
    assert re.search(r"coal +50.000 +51.000 +51.000 +MW +45.000 +52.000", text)
    assert "north.power" in text.split("Limits that bind")[1]
    # A megawatt more on one of two equal lines moves 2 MW from the peaker to coal.
    prices = [float(row["price"]) for row in table("one/binding.csv")]
    assert np.median(prices) == pytest.approx(2 * (90 - 20) / 4, rel=0.05)
    assert "no plan" in replay(1)
    assert "no cycle 9" in replay(9, status=2)

    replay("--csv", tmp_path / "all")
    exported = [float(r["setpoint"]) for r in table("all/setpoints.csv") if r["device"] == "coal"]
    assert exported == [setpoint["value"] for setpoint in site.heard("setpoint/coal")]

    daemon.stop()
    with closing(Store(path.parent, "town")) as store:
        last = store.cycle(3)
        other = last.snapshot.model_copy(update={"latest": STEADY | {"coal.power": 40}})
        store.write(Batch(cycles=[Cycle(other, last.result)]))
    assert "DIFFER" in replay("last", status=1)
